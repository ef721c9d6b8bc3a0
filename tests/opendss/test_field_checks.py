"""Skipping the steps in which the controls only wait changes nothing in their sequence."""

import numpy as np
import pytest

from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Level
from harness.model.power_flow.metrics import Limits
from harness.opendss.compiled import Compiled
from harness.opendss.script.flatten import prepare
from harness.opendss.worker.field_checks import FieldChecks
from harness.opendss.worker.jobs import Jobs
from tests.support import tiny

BANK = (
    "New Capacitor.k bus1=south kv=12.47 kvar=900 states=[0]",
    "New CapControl.k capacitor=k element=Line.three terminal=2 type=voltage ptratio=60 on=116 off=121 delay=90",
)


@pytest.mark.parametrize("highest_tap", [1.1, 1.0125], ids=["with range", "stuck at its last tap"])
def test_the_sequence_is_that_of_solving_every_step(write, tmp_path, monkeypatch, highest_tap):
    regulator = (
        "Edit Line.two bus1=out",
        f"New Transformer.r buses=[north out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01 wdg=2 maxtap={highest_tap}",
        "New RegControl.r transformer=r winding=2 vreg=123 band=2 ptratio=60 delay=45",
    )
    jobs = Jobs(prepare(write(tiny(*regulator, *BANK))), tmp_path, None)
    points = len(jobs.network(None).points.bus)
    limits = Limits(np.full(points, 0.99), np.full(points, 1.01), 0.9, 1.1, np.inf)
    solves, solve = [], Compiled.solve
    monkeypatch.setattr(Compiled, "solve", lambda compiled: solves.append(1) or solve(compiled))

    _, skipping = jobs.field_checks(Commands(), limits, Level(load=1.0), (0.2, 1.5))
    fewer = len(solves)
    monkeypatch.setattr(FieldChecks, "_follows_the_clock", lambda _: True)
    _, stepping = jobs.field_checks(Commands(), limits, Level(load=1.0), (0.2, 1.5))

    assert fewer < len(solves) - fewer
    assert (skipping.rest_s, skipping.overshoot_s) == (stepping.rest_s, stepping.overshoot_s)
    assert skipping.overshoot_pu == pytest.approx(stepping.overshoot_pu, abs=1e-6)
