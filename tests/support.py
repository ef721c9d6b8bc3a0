"""Oracles and fixtures' building blocks. `plain` uses OpenDSS alone, and none of the code under test."""

import json
import math
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from opendssdirect import dss as prime

from harness.model.plan import Sites
from harness.opendss.feeder import Feeder
from harness.search.sites import Rules, capacitor_sites, regulator_sites
from harness.studies.locate import read_model

ROOT = Path(__file__).parents[1]
MODELS = ROOT / "dss_models"
RIO, BW33, GUAYAQUIL = (MODELS / name / "master.dss" for name in ("rio_claro", "baran_wu_33", "la_guayaquil"))
NO_LIMITS = {"v_min": 0.5, "v_max": 1.5}

TINY = """\
Clear
New Circuit.tiny bus1=src basekv=12.47 pu=1.0 r1=0.01 x1=0.05 r0=0.01 x0=0.05
New Linecode.c nphases=3 r1=0.4 x1=0.5 r0=0.8 x0=1.4 c1=9 c0=4 units=km
New Line.one bus1=src bus2=north linecode=c length=4 units=km
New Line.two bus1=north bus2=east linecode=c length=4 units=km
New Line.three bus1=east bus2=south linecode=c length=3 units=km
New Line.spur bus1=north bus2=west linecode=c length=2 units=km
New Load.a bus1=east kv=12.47 kw=900 pf=0.88 vminpu=0.7 vmaxpu=1.3
New Load.b bus1=south kv=12.47 kw=1100 pf=0.85 vminpu=0.7 vmaxpu=1.3
New Load.c bus1=west kv=12.47 kw=500 pf=0.9 vminpu=0.7 vmaxpu=1.3
Set voltagebases=[12.47]
Calcvoltagebases
"""
_BASES = "Set voltagebases"


def tiny(*extra):
    """TINY with more elements, defined before the voltage bases are computed."""
    return TINY.replace(_BASES, "".join(f"{line}\n" for line in extra) + _BASES)


def missing(reason):
    """What a user may lack, CI must have."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def session(master, plan=None, commands=()):
    prime.Basic.AllowChangeDir(False)
    dss = prime.NewContext()
    dss(f'compile "{master}"')
    if plan:
        dss(f'redirect "{plan}"')
    for command in commands:
        dss(command)
    dss("set mode=snapshot maxiterations=500 maxcontroliter=500 tolerance=1e-8")
    dss.Solution.Solve()
    assert dss.Solution.Converged()
    return dss


def plain(master, plan=None, commands=()):
    """The metrics of a grounded feeder, from OpenDSS."""

    def voltages(dss):
        dss._api_util.codec = "latin-1"  # names may be in any code page
        pairs = zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True)
        return {node: v for node, v in pairs if node[-2:] in (".1", ".2", ".3")}

    live = [node for node, v in voltages(session(master, None, commands if plan else ())).items() if v > 0.3]
    dss = session(master, plan, commands)
    solved, buses = voltages(dss), {}
    for node in live:
        buses.setdefault(node[:-2], []).append(solved[node])
    kw, kvar = dss.Circuit.TotalPower()
    return {
        "deviation": sum(sum((1 - v) ** 2 for v in vs) / len(vs) for vs in buses.values()),
        "losses_kw": dss.Circuit.Losses()[0] / 1e3,
        "v_min": min(map(min, buses.values())),
        "v_max": max(map(max, buses.values())),
        "power_factor": abs(kw) / math.hypot(kw, kvar),
    }


def assert_same(metrics, expected, keys=("deviation", "losses_kw", "v_min", "v_max", "power_factor"), rel=2e-6):
    ours = metrics if isinstance(metrics, dict) else vars(metrics)
    theirs = expected if isinstance(expected, dict) else vars(expected)
    assert {key: ours[key] for key in keys} == pytest.approx({key: theirs[key] for key in keys}, rel=rel, abs=2e-7)


def saved(result, folder):
    """Only the plan, since the page takes a second to draw."""
    (folder / "found.dss").write_bytes(result.plan_dss)
    return folder / "found.dss"


@contextmanager
def opened(master, rules=None, **options):
    with Feeder(read_model(master, None).script) as feeder:
        rules, network = rules or Rules(), feeder.network
        feeder.sites = Sites(regulator_sites(network, rules), capacitor_sites(network, rules), **options)
        yield feeder


def command(*args):
    return [sys.executable, "-m", "harness", *map(str, args)]


def cli(*args, cwd=None, **env):
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"} | env
    done = subprocess.run(command(*args), capture_output=True, encoding="utf-8", cwd=cwd, env=environment, timeout=300)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def record(folder):
    return json.loads((folder / "result.json").read_bytes())


def snapshot(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
