"""Hosting capacity, against a bisection in plain OpenDSS and against the time of one year in it."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import psutil

import harness
from benchmarks import generate, peers
from benchmarks.hosting_peer import CLEAR_DAY, Peer, load, pv
from benchmarks.rig import BW69, CKT5, Figure

_WEEKS, _SHAPES, _BUSES = 2, 5, 40
# A regulator of three units, ahead of bus b1. Its band is from 122 V to 124 V.
_REGULATOR = [
    *(
        f"New Transformer.reg{k} phases=1 buses=[ahead.{k} b1.{k}] kvs=[7.2 7.2] kvas=[5000 5000] xhl=0.01 %loadloss=0"
        for k in (1, 2, 3)
    ),
    *(f"New Regcontrol.reg{k} transformer=reg{k} winding=2 vreg=123 band=2 ptratio=60" for k in (1, 2, 3)),
]


def shaped_feeder(seed: int, regulated: bool = False) -> str:
    """Return an unbalanced feeder whose loads follow several noisy shapes, which peak at different hours."""
    rng, day = np.random.default_rng(seed), np.arange(24 * 7 * _WEEKS) / 24 * 2 * np.pi
    shapes = []
    for k in range(_SHAPES):
        values = 0.4 + 0.2 * np.sin(day + rng.uniform(0, 3)) + rng.uniform(-0.1, 0.1, len(day))
        shapes.append(f"New Loadshape.s{k} npts={len(day)} interval=1 mult=[{' '.join(f'{v:.3f}' for v in values)}]")
    lines = generate.elements(seed, _BUSES, balanced=False)
    lines = [f"{line} yearly=s{k % _SHAPES}" if "Load." in line else line for k, line in enumerate(lines)]
    if regulated:
        lines = [lines[0].replace("bus2=b1 ", "bus2=ahead "), *_REGULATOR, *lines[1:]]
    return generate.script([*shapes, *lines])


def _ratios(peer: Peer, kv: float, buses: Sequence[str], shape: str = "") -> Iterator[tuple[str, list[float]]]:
    """Yield each kind of unit, with our capacity over the peer's at each bus. Ours are of a run of every bus."""
    units: dict[str, Callable[[str], Callable[[float], str]]] = {
        "pv": lambda bus: pv(bus, kv, shape),
        "load": lambda bus: load(bus, kv),
    }
    for kind, unit in units.items():
        ours = harness.hosting(peer.master, kind=kind, v_min=peer.v_min).table.set_index("bus")["kw"]
        yield kind, [ours[bus] / peer.capacity(unit(bus)) for bus in buses]


def _figure(name: str, ratios: Sequence[float], least: float) -> Figure:
    measured = f"{100 * min(ratios):.1f} % to {100 * max(ratios):.1f} % of the bisection, at {len(ratios)} buses"
    return Figure(name, measured, f"{100 * least:g} % to 100 %", least <= min(ratios) and max(ratios) <= 1)


def accuracy(public: Path) -> Iterator[Figure]:
    buses = ["8", "12", "18", "27", "35", "46", "50", "54", "61", "65"]
    for kind, ratios in _ratios(Peer(public / BW69, v_min=0.9), 12.66, buses):
        yield _figure(f"bw69: {kind}", ratios, 0.97)
    with tempfile.TemporaryDirectory() as folder:
        master, buses = Path(folder, "master.dss"), ["b3", "b6", "b9", "b12"]
        sun = f"new loadshape.sun npts=24 interval=1 mult=[{CLEAR_DAY}]"
        master.write_text(shaped_feeder(0), encoding="utf-8")
        for kind, ratios in _ratios(Peer(master, 24 * 7 * _WEEKS, commands=sun), 12.47, buses, "yearly=sun"):
            yield _figure(f"A generated feeder with shapes: {kind}", ratios, 0.97)
        master.write_text(shaped_feeder(0, regulated=True), encoding="utf-8")
        for kind, ratios in _ratios(Peer(master, 24 * 7 * _WEEKS, commands=sun), 12.47, buses, "yearly=sun"):
            yield _figure(f"The same with regulators: {kind}", ratios, 0.0)
        # With fine taps and no band, the peer's regulators rest where the high and the low edges put ours.
        for edge_v, kind in ((124, "pv"), (122, "load")):
            at_edge = f"batchedit transformer.reg.* numtaps=32000\nbatchedit regcontrol..* vreg={edge_v} band=0.002 "
            peer = Peer(master, 24 * 7 * _WEEKS, commands=f"{sun}\n{at_edge} maxtapchange=16000")
            ratios = next(ratios for name, ratios in _ratios(peer, 12.47, buses, "yearly=sun") if name == kind)
            yield _figure(f"The same, with OpenDSS's regulators at the edge of their bands: {kind}", ratios, 0.97)


def _cpu_s() -> float:
    """Return the processor time of this process and of its children, living or ended."""
    own = psutil.Process()
    return sum(sum(process.cpu_times()[:4]) for process in (own, *own.children(recursive=True)))


def speed(public: Path) -> Iterator[Figure]:
    harness.hosting("rio_claro_year", kind="pv", study={"year": {"hours": 24}})  # loads the kernels outside the timing
    began = time.process_time()
    peers.opendss_steps(public / CKT5, None)
    peer_s, began = time.process_time() - began, _cpu_s()
    found = harness.hosting(public / CKT5, kind="pv", threads=1, time_limit=86_400)
    ours_s = _cpu_s() - began
    measured = f"{ours_s / peer_s:.2f}x ({ours_s:.0f} s against {peer_s:.0f}), for {len(found.capacities)} buses"
    name = "ckt5: PV at every three-phase primary bus, against one year in OpenDSS, in processor time"
    yield Figure(name, measured, "at most 5x", ours_s <= 5 * peer_s)
