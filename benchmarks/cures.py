"""Generated feeders, each with a fix that plain OpenDSS proves. A study must show a plan that meets the limits.

A third are well outside the limits, a third only just outside, and a third outside only with the margin.
"""

import logging
import os
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from opendssdirect import DSSException
from opendssdirect import dss as prime

import harness
from benchmarks import generate
from benchmarks.rig import Figure

FEEDERS = 200
KINDS = ("well outside", "just outside", "outside only with the margin")
_LIGHTEST, _HIGH_PU, _SLACK_PU = 0.3, 1.05, 1e-5
_BAND_V, _PT_RATIO = 1.5, 60
_SUBSTATION = """\
New Circuit.generated bus1=supply basekv=69 pu=1.0 mvasc3=800 mvasc1=700
New Transformer.sub phases=3 buses=[supply b0] conns=[delta wye] kvs=[69 12.47] kvas=[20000 20000] xhl=7 %loadloss=0.6
New Regcontrol.ltc transformer=sub winding=2 vreg=123 band=2 ptratio=60"""


class Curable(NamedTuple):
    master: str
    fix: str
    study: dict[str, Any]
    kind: str


def _extremes(script: str, loads: list[float], band_limit: int = 0) -> tuple[float, float]:
    """The lowest and highest voltages over these loads. With an edge, each regulator holds that side of its band."""
    prime(f"{script}\nset maxiterations=200 maxcontroliter=500 tolerance=1e-7")
    for name, centre, band in [(c.Name(), c.ForwardVreg(), c.ForwardBand()) for c in prime.RegControls if band_limit]:
        prime(f"edit regcontrol.{name} vreg={centre + band_limit * band / 2} band=0.01 maxtapchange=9999")
        prime(f"edit transformer.{prime.Properties.Value('transformer')} wdg=2 numtaps=32000")
    voltages: list[float] = []
    for load in loads:
        try:
            prime(f"set loadmult={load}\nsolve")
        except DSSException:  # the controls hunt
            return 0.0, np.inf
        voltages += prime.Circuit.AllBusMagPu() if prime.Solution.Converged() else [0.0]
    return min(voltages), max(voltages)


def meets_limits(script: str, study: dict[str, Any], edges: tuple[int, ...] = (0,)) -> bool:
    """With the load rising from 30 % to the margin and falling back."""
    rising = np.linspace(_LIGHTEST, 1 + study["year"]["margin"], 4 if any(edges) else 25).tolist()
    found = (_extremes(script, rising + rising[::-1], band_limit) for band_limit in edges)
    return all(low >= study["limits"]["v_min"] - _SLACK_PU and high <= _HIGH_PU + _SLACK_PU for low, high in found)


def _regulator(line: str, volts: float) -> str:
    name, start = line.split()[1], line.split()[2].removeprefix("bus1=")
    commands = [f"edit {name} bus1=boosted"]
    for phase in (1, 2, 3):
        commands += [
            f"new transformer.fix{phase} phases=1 buses=[{start}.{phase} boosted.{phase}] kvs=[7.2 7.2] "
            "kvas=[5000 5000] xhl=0.01 %loadloss=0.0001",
            f"new regcontrol.fix{phase} transformer=fix{phase} winding=2 vreg={volts} band={_BAND_V} "
            f"ptratio={_PT_RATIO} delay=60",
        ]
    return "\n".join([*commands, "calcvoltagebases"])


def _scaled(lines: list[str], scale: float, substation: bool) -> str:
    def sized(line: str) -> str:
        words = (f"kw={float(word[3:]) * scale:.6g}" if word.startswith("kw=") else word for word in line.split())
        return " ".join(words)

    script = generate.script([sized(line) for line in lines])
    if substation:
        source = next(line for line in script.splitlines() if line.startswith("New Circuit"))
        script = script.replace(source, _SUBSTATION).replace("[12.47]", "[69 12.47]")
    return script


def _attempt(rng: np.random.Generator, kind: str) -> Curable | None:
    lines = generate.elements(int(rng.integers(2**31)), int(rng.integers(6, 20)), balanced=bool(rng.integers(2)))
    if rng.random() < 0.3:
        lines.append("New Capacitor.own bus1=b1 kv=12.47 kvar=300")
    substation, low_pu, margin = rng.random() < 0.4, float(rng.choice([0.95, 0.975])), float(rng.choice([0.02, 0.25]))
    study = {
        "format_version": 2,
        "limits": {"v_min": low_pu},
        "year": {"margin": margin},
        "rules": {"worth_of_a_cure": float(rng.choice([0.01, 250]))},
    }
    # The load is sized by bisection, so that its lowest voltage is this far under the limit.
    under_pu = rng.uniform(0.005, 0.03) if kind == KINDS[0] else rng.uniform(1e-4, 1e-3)
    judged_at, (light, heavy) = 1 + margin if kind == KINDS[2] else 1.0, (0.05, 3.0)
    for _ in range(16):
        scale = (light + heavy) / 2
        too_low = _extremes(_scaled(lines, scale, substation), [judged_at])[0] < low_pu - under_pu
        light, heavy = (light, scale) if too_low else (scale, heavy)
    master = _scaled(lines, heavy, substation)
    # The building rules keep a new regulator more than one span from the substation's.
    first_spans = {line.split()[3].removeprefix("bus2=") for line in lines if "bus1=b0 " in line and "bus2=" in line}
    too_near = {"b0", *first_spans} if substation else set()
    for line in (line for line in lines if line.startswith("New Line") and "single" not in line):
        if line.split()[2].removeprefix("bus1=") in too_near:
            continue
        if meets_limits(f"{master}\n{(fix := _regulator(line, 124.5))}", study, (-1, 1, 0)):
            return Curable(master, fix, study, kind)
    return None


def curable(seed: int) -> Curable:
    """A feeder that is outside its limits, and that one regulator brings within them at both edges of its band."""
    rng = np.random.default_rng(seed)
    while not (found := _attempt(rng, KINDS[seed % len(KINDS)])):
        continue
    return found


def is_cured(seed: int) -> bool:
    """Whether the study shows a plan that meets the limits, and plain OpenDSS agrees."""
    case = curable(seed)
    with tempfile.TemporaryDirectory() as folder:
        (master := Path(folder) / "master.dss").write_text(case.master, encoding="utf-8")
        result = harness.optimize(master, study=case.study, threads=1)
    return result.feasible and meets_limits(f"{case.master}\nsolve\n{result.plan_dss.decode()}", case.study)


def cures(_: Path) -> Iterator[Figure]:
    with ProcessPoolExecutor(os.cpu_count(), get_context("spawn"), logging.disable, (logging.WARNING,)) as pool:
        missed = [seed for seed, cured in enumerate(pool.map(is_cured, range(FEEDERS))) if not cured]
    measured = f"{FEEDERS - len(missed)} of {FEEDERS}" + (f"; not on the seeds {missed}" if missed else "")
    yield Figure("Generated feeders with a proven fix: a plan that meets the limits", measured, "all", not missed)
