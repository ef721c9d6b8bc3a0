"""Hosting capacity, against a bisection in plain OpenDSS and against the time of one year in it."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

import harness
from benchmarks import generate, peers
from benchmarks.hosting_peer import SUN, Peer, load, pv, with_no_band
from benchmarks.rig import BW69, CKT5, Figure

_HOURS, _SHAPES, _BUSES = 168, 5, 40
_EDGE_V = {"pv": 124, "load": 122}  # of the regulator's band: the edge that is worse for each kind of unit
_REGULATOR = [
    "New Line.supply bus1=b0 bus2=ahead linecode=uneven length=2 units=km",
    *(
        f"New Transformer.reg{k} phases=1 buses=[ahead.{k} behind.{k}] kvs=[7.2 7.2] kvas=[5000 5000] xhl=0.01"
        for k in (1, 2, 3)
    ),
    *(f"New Regcontrol.reg{k} transformer=reg{k} winding=2 vreg=123 band=2 ptratio=60" for k in (1, 2, 3)),
]


def shaped_feeder(seed: int, regulated: bool = False) -> str:
    """Return an unbalanced feeder whose loads follow several noisy shapes, which peak at different hours."""
    rng, day = np.random.default_rng(seed), np.arange(_HOURS) / 24 * 2 * np.pi
    shapes = []
    for k in range(_SHAPES):
        values = 0.4 + 0.2 * np.sin(day + rng.uniform(0, 3)) + rng.uniform(-0.1, 0.1, len(day))
        shapes.append(f"New Loadshape.s{k} npts={len(day)} interval=1 mult=[{' '.join(f'{v:.3f}' for v in values)}]")
    lines = generate.elements(seed, _BUSES, balanced=False)
    lines = [f"{line} yearly=s{k % _SHAPES}" if "Load." in line else line for k, line in enumerate(lines)]
    if regulated:
        lines = [*_REGULATOR, *(line.replace("bus1=b0", "bus1=behind") for line in lines)]
    return generate.script([*shapes, *lines])


def _figure(name: str, peer: Peer, kind: str, kv: float, buses: Sequence[str], least: float = 0.97) -> Figure:
    """Compare the two at some buses. Our figures are those of a run of every bus."""
    ours = harness.hosting(peer.master, kind=kind, v_min=peer.v_min).table.set_index("bus")["kw"]
    units = {bus: pv(bus, kv, "yearly=sun" if peer.hours else "") if kind == "pv" else load(bus, kv) for bus in buses}
    ratios = [ours[bus] / peer.capacity(unit, first_kw=1000.0) for bus, unit in units.items()]
    measured = f"{100 * min(ratios):.1f} % to {100 * max(ratios):.1f} % of the bisection, at {len(ratios)} buses"
    met = least <= min(ratios) and max(ratios) <= 1
    return Figure(f"{name}: {kind}", measured, f"{100 * least:g} % to 100 %", met)


def accuracy(public: Path) -> Iterator[Figure]:
    buses = ["8", "12", "18", "27", "35", "46", "50", "54", "61", "65"]
    for kind in _EDGE_V:
        yield _figure("bw69", Peer(public / BW69, v_min=0.9), kind, 12.66, buses)
    with tempfile.TemporaryDirectory() as folder:
        peer, buses = Peer(Path(folder, "master.dss"), _HOURS, commands=SUN), ["b3", "b6", "b9", "b12"]
        peer.master.write_text(shaped_feeder(0), encoding="utf-8")
        for kind in _EDGE_V:
            yield _figure("A generated feeder with shapes", peer, kind, 12.47, buses)
        peer.master.write_text(shaped_feeder(0, regulated=True), encoding="utf-8")
        for kind, edge_v in _EDGE_V.items():
            yield _figure("The same with a regulator", peer, kind, 12.47, buses, least=0.0)
            at_edge = replace(peer, commands=f"{SUN}\n{with_no_band(edge_v)}")
            yield _figure("The same, with OpenDSS's regulator at the edge of its band", at_edge, kind, 12.47, buses)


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
