import math

import pandas as pd
import pytest

import harness
from harness.search.fixed import paper
from tests.oracle import plain, session
from tests.support import BW33, GUAYAQUIL, ROOT

BASELINE = ROOT / "results" / "baselines" / "paper"


def test_la_guayaquil_has_the_papers_base_case():
    dss = session(GUAYAQUIL, None, ["new energymeter.m line.1_2"])
    kw, kvar = dss.Circuit.TotalPower()
    voltages = dss.Circuit.AllNodeVmagPUByPhase(1)
    assert (dss.Circuit.NumBuses(), dss.Lines.Count(), dss.Loads.Count()) == (50, 49, 30)
    assert max(dss.Circuit.AllBusDistances()) == pytest.approx(30)
    assert voltages[0] * 13.8 == pytest.approx(13.2, abs=1e-4)
    assert (-kw, -kw / math.hypot(kw, kvar)) == pytest.approx((3300, 0.89), rel=1e-3)
    assert sum(v < 0.95 for v in voltages) == 49


def test_baran_wu_33_has_its_published_losses():
    assert plain(BW33)["losses_kw"] == pytest.approx(202.68, abs=0.005)


def test_the_committed_table_is_what_opendss_gives():
    table, buses = (pd.read_csv(BASELINE / "table.csv", encoding="utf-8-sig"), pd.read_csv(BASELINE / "buses.csv"))
    base, names = plain(GUAYAQUIL), [*(f"scenario{k}" for k in range(1, 6)), "joint"]
    ours = table[table["source"].isin(["gauss-seidel", "zbus"])][1:]
    for name, row in zip(names, ours.itertuples(), strict=True):
        solved = plain(GUAYAQUIL, BASELINE / name / "plan.dss")
        assert row.cut_percent == pytest.approx(100 * (1 - solved["deviation"] / base["deviation"]), abs=1e-3)
        assert (row.lowest_kv, row.power_factor) == pytest.approx(
            (13.8 * solved["v_min"], solved["power_factor"]), rel=1e-5
        )
        assert buses[f"{name}_arconel_percent"].min() == pytest.approx(100 * (solved["v_min"] - 1), abs=1e-4)
    assert ours["deviation"].iloc[-1] <= ours["deviation"].iloc[-2]


def test_the_method_is_plain_de_and_scenario_five_runs_in_sequence(monkeypatch):
    built, real = [], paper.DE
    monkeypatch.setattr(paper, "DE", lambda **options: built.append(real(**options)) or built[-1])
    search = {"method": "paper", "paper": {"sequential": True, "generations": 15}}
    alone = harness.optimize(BW33, capacitors=2, study={"search": search})
    both = harness.optimize(BW33, capacitors=2, regulators=1, study={"search": search})
    assert both.plan.capacitors == alone.plan.capacitors
    assert [algorithm.problem.n_var for algorithm in built] == [4, 4, 2]
    mating = built[0].mating
    assert (built[0].pop_size, mating.selection.value, mating.crossover.value, mating.mutation.prob) == (
        30,
        "rand",
        "bin",
        0,
    )
    assert (built[0].pop.get("X") % 1 == 0).all()
