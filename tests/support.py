"""Building blocks for tests."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from harness.model.feeder.services import find_services
from harness.model.plans.context import BaseCaseStatistics
from harness.model.power_flow.engine import Level
from harness.opendss.engine import OpenDSSEngine
from harness.opendss.feeder import Feeder
from harness.planning.engines.validation import trial_space
from harness.planning.inputs.feeder_files import read_model
from harness.search.space import Space
from harness.solvers.zbus import ZbusEngine
from tests.oracle import how_it_ends

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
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


UNGROUNDED = (
    TINY.replace("bus1=src basekv=12.47", "bus1=grid basekv=69")
    .replace(
        "New Linecode",
        "New Transformer.t buses=[grid src] conns=[delta delta] kvs=[69 12.47] kvas=[9000 9000]\nNew Linecode",
    )
    .replace("vminpu", "conn=delta vminpu")
    .replace("[12.47]", "[69 12.47]")
)
LATERALS = {"single_phase": True}


def missing(reason):
    """What a user may lack, CI must have."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def assert_same(metrics, expected, keys=("deviation", "losses_kw", "v_min", "v_max", "power_factor"), rel=2e-6):
    ours = metrics if isinstance(metrics, dict) else vars(metrics)
    theirs = expected if isinstance(expected, dict) else vars(expected)
    assert {key: ours[key] for key in keys} == pytest.approx({key: theirs[key] for key in keys}, rel=rel, abs=2e-7)


def saved(result, folder):
    """Only the plan, since the page takes a second to draw."""
    (folder / "found.dss").write_bytes(result.plan_dss)
    return folder / "found.dss"


@dataclass
class Bench:
    """A loaded feeder, with room for two regulators and two banks."""

    feeder: Feeder
    space: Space

    @property
    def sites(self):
        return self.space.candidate_set.edit_sites

    def random_plans(self, count, seed):
        return self.space.batch(self.space.random(np.random.default_rng(seed), count), 0)

    def zbus(self, frozen=False):
        return ZbusEngine.of(self.feeder.network, self.feeder.opendss.circuit(Level()), self.sites, frozen)

    def opendss(self, frozen=False):
        return OpenDSSEngine(self.feeder, Level(), frozen)

    def fresh(self, batch, row):
        return self.feeder.opendss.verify(batch.commands()[row], Level(), batch.ratios).states


@contextmanager
def opened(master, **tables):
    with Feeder(read_model(master, None).script) as feeder:
        yield Bench(feeder, trial_space(feeder, study=tables))


def assert_unsolvable(feeder, plans, left_out, commands=()):
    """Require that plain OpenDSS has no solution for any plan that the mask `left_out` keeps out of a comparison."""
    assert not left_out.all()
    endings = {}
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "plan.dss"
        for row in np.flatnonzero(left_out).tolist():
            script.write_bytes(feeder.plan_script(plans.commands()[row]))
            endings[row] = how_it_ends(feeder.script.path, script, commands)
    assert "converges" not in endings.values(), endings


def trouble_everywhere(network, amps, loss_share, loading):
    """A survey by which every bus is a site."""
    everywhere = np.ones(len(network.buses), bool)
    return replace(
        BaseCaseStatistics.empty(network),
        peak_amps=amps,
        loss_share=loss_share,
        loading=loading,
        current=loading,
        services=find_services(network),
        **dict.fromkeys(("feeds_trouble", "feeds_unregulated_trouble", "feeds_undervoltage"), everywhere),
    )


def command(*args):
    return [sys.executable, "-m", "harness", *map(str, args)]


def cli(*args, cwd=None, **env):
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"} | env
    done = subprocess.run(command(*args), capture_output=True, encoding="utf-8", cwd=cwd, env=environment, timeout=900)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def record(folder):
    return json.loads((folder / "result.json").read_bytes())


def snapshot(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
