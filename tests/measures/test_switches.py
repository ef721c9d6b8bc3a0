"""Which ties are closed and which switches opened, as plain OpenDSS shows."""

import itertools

import numpy as np
import pytest

import harness
from tests.oracle import session, through
from tests.support import NO_LIMITS, saved
from tests.tied_feeders import WAYS_TO_OPEN, both_scripts, feeders, loops_and_islands, random_feeders, seen_by_loads

LOSSES = {"as_modelled": True, "measures": "switches", "objective": "losses", **NO_LIMITS}
LOADS = ([500, 500, 500, 500], [50, 50, 50, 50])
TIE = [("n4", "s4", "opened")]


def steps(result):
    return [(*step.close, *step.open) for one in result.plan.measures if one.kind == "switches" for step in one.steps]


def losses_kw(dss):
    return dss.Circuit.Losses()[0] / 1e3


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
@pytest.mark.parametrize("way", WAYS_TO_OPEN)
def test_a_tie_is_found_however_it_is_written_and_stays_closed_in_any_mode(write, tmp_path, way, engine):
    master = write(feeders(LOADS, [("n4", "s4", way)], ["New Recloser.r monitoredobj=line.n4sw phasetrip=900"]))
    result = harness.optimize(master, engine=engine, **LOSSES)
    assert steps(result) == [("line.tie0", "line.n4sw")] and result.engine == engine
    assert (result.plan.measures[0].steps[0].customers, result.plan.measures[0].steps[0].load_kw) == (1, 500)
    for dss in both_scripts(result, master, tmp_path):
        dss("set mode=daily number=2")
        dss("solve")
        assert loops_and_islands(dss) == (0, 0)
        assert (
            losses_kw(dss) == pytest.approx(result.after.losses_kw, rel=1e-5)
            and losses_kw(dss) < result.before.losses_kw
        )


@pytest.mark.parametrize(("objective", "count"), [("losses", None), ("losses", 1), ("deviation", None)])
def test_the_layout_is_the_best_of_all_the_radial_ones(write, objective, count):
    ties = [("n4", "s4", "opened"), ("n2", "s1", "opened"), ("n3", "s2", "opened")]
    master = write(feeders(([700, 300, 600, 400], [50, 90, 250, 50]), ties, second_source="pu=1.01"))
    dss, today, figures = session(master), {"tie0", "tie1", "tie2"}, []
    switches = [*today, *(f"{side}{k}sw" for side in "ns" for k in range(1, 5))]
    for opened in itertools.combinations(switches, 3):
        for name in switches:
            dss(f"{'open' if name in opened else 'close'} line.{name} term=1")
        if loops_and_islands(dss) == (0, 0) and len(today - set(opened)) <= (count or 3):
            dss("solve")
            figures.append(
                {"losses": losses_kw(dss), "deviation": ((1 - np.array(dss.Circuit.AllBusMagPu())) ** 2).sum() / 3}
            )
    study = {"format_version": 3, "switches": {"count": count}}
    result = harness.optimize(master, study=study, **LOSSES | {"objective": objective})
    assert result.details.objective.value == pytest.approx(min(one[objective] for one in figures), rel=1e-5)


def test_only_what_the_model_or_the_study_calls_a_switch_is_opened(write):
    master = write(feeders(LOADS, TIE, switched=lambda name: False))
    unnamed = harness.optimize(master, **LOSSES)
    assert not steps(unnamed) and any("switches.include" in warning for warning in unnamed.warnings)
    named = harness.optimize(master, study={"format_version": 3, "switches": {"include": "n4"}}, **LOSSES)
    assert steps(named) == [("line.tie0", "line.n4")]
    barred = {"format_version": 3, "switches": {"exclude": ["n4sw", "n3sw"]}}
    assert not steps(harness.optimize(write(feeders(LOADS, TIE)), study=barred, **LOSSES))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("Edit Vsource.south angle=30", "degrees apart"),
        ("Edit Vsource.south basekv=13.8", "different voltage levels"),
        ("Edit Line.tie0 bus2=s4.2.3.1", "different phases"),
        ("New SwtControl.lock switchedobj=line.tie0 normal=open state=open lock=yes", "is locked"),
    ],
)
def test_a_tie_that_must_not_be_closed_is_named(write, change, reason):
    text = feeders(LOADS, TIE, [change], second_source="pu=1.03").replace("[12.47 ", "[13.8 12.47 ")
    result = harness.optimize(write(text), **LOSSES)
    assert not steps(result) and any("line.tie0" in warning and reason in warning for warning in result.warnings)


def test_three_phase_customers_are_not_put_on_a_single_phase_tie(write):
    tie = "New Line.thin phases=1 bus1=n4.1 bus2=s4.1 switch=yes\nOpen Line.thin term=1"
    assert not steps(harness.optimize(write(feeders(LOADS, [], [tie])), **LOSSES))


@pytest.mark.parametrize("as_modelled", [True, False])
@pytest.mark.parametrize("line", ["tie0", "s1"])
def test_no_stated_rating_is_newly_passed(write, line, as_modelled):
    """The load at n4 draws 25 A, and the south trunk has 10 A of its own."""
    study = {"format_version": 3, "measures": "switches", "limits": NO_LIMITS, "rules": {"prefer": "least annual cost"}}
    study["cost"] = {"open_point": 10.0}
    for amps, expected in ((24, []), (40, [("line.tie0", "line.n4sw")])):
        master = write(feeders(LOADS, [("n4", "s4", "disabled")], [f"Edit Line.{line} normamps={amps}"]))
        goal = {"as_modelled": True, "objective": "losses"} if as_modelled else {}
        assert steps(harness.optimize(master, study=study, **goal)) == expected


@pytest.mark.parametrize(
    ("mode", "opened"), [("", "n4sw"), ("cogen=yes", "n4sw"), ("reversible=yes revvreg=123", "n3sw")]
)
def test_a_regulator_is_fed_from_its_load_side_only_if_it_is_set_for_that(write, mode, opened):
    regulator = (
        "Edit Line.n3 bus2=n3in",
        "New Transformer.r buses=[n3in n3] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01 %loadloss=0.001",
        f"New RegControl.r transformer=r winding=2 vreg=123 band=2 ptratio=60 {mode}",
        "New Load.mid bus1=n3x kv=12.47 kw=400",
    )
    master = write(
        feeders(([500, 3000, 200, 200], [10, 10, 10, 10]), TIE, regulator).replace(
            "linecode=trunk length=2", "linecode=trunk length=1", 8
        )
    )
    assert steps(harness.optimize(master, **LOSSES)) == [("line.tie0", f"line.{opened}")]


def sagging():
    return feeders(([900, 900, 900, 900], [50, 50, 50, 50]), TIE, second_source="pu=1.03")


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
def test_a_planning_study_transfers_load_between_two_feeders(write, tmp_path, engine):
    master = write(sagging())
    result = harness.optimize(master, measures="switches", v_min=0.975, engine=engine)
    assert result.feasible and len(steps(result)) == 1 and result.cost.capital == 1500
    assert through(master, saved(result, tmp_path))["v_min"] > 0.975 > through(master)["v_min"]


@pytest.mark.parametrize("arguments", [{}, {"capacitors": 1}])
def test_a_study_without_switching_says_whether_a_tie_would_help(write, tmp_path, arguments):
    master = write(sagging())
    advice = harness.optimize(master, v_min=0.975, **arguments).details.tie_advice
    (tmp_path / "plan.dss").write_text("close line.tie0 term=1\nopen line.n4sw term=1\n", encoding="utf-8")
    assert advice.steps[0].startswith("close line.tie0, then open line.n4sw") and advice.customers_outside[1] == 0
    assert advice.losses_kw == pytest.approx(
        [losses_kw(session(master, plan)) for plan in (None, tmp_path / "plan.dss")]
    )
    even = harness.optimize(write(feeders(([300] * 4, [300] * 4), TIE)), **arguments).details.tie_advice
    assert even.ties == ("line.tie0",) and not even.steps


@pytest.mark.parametrize("seed", range(8))
def test_no_plan_cuts_off_a_customer_or_leaves_a_loop_and_both_scripts_agree(write, tmp_path, seed):
    master, measures = write(random_feeders(seed)), "phases,switches,regulators,capacitors"
    if seed % 4:
        counts = {"regulators": seed % 2, "capacitors": 1, "objective": ("losses", "deviation")[seed % 2]}
        study = {"format_version": 3, "regulators": {"single_phase": True}, "capacitors": {"single_phase": True}}
        study["search"] = {"effort": 0.1}
        result = harness.optimize(master, study=study, as_modelled=True, measures=measures, seed=seed, **counts)
    else:
        study = {
            "format_version": 3,
            "search": {"effort": 0.1, "runners_up": 0},
            "rules": {"prefer": "least annual cost"},
        }
        result = harness.optimize(master, study=study | {"cost": {"phase_move": 100.0}}, measures=measures, seed=seed)
    assert {"phases", "switches"} <= {measure.kind for measure in result.plan.measures} and result.engine == "zbus"
    today, (planned, changed) = seen_by_loads(session(master)), both_scripts(result, master, tmp_path)
    assert loops_and_islands(planned) == loops_and_islands(changed) == (0, 0)
    assert losses_kw(planned) == pytest.approx(result.after.losses_kw, rel=1e-6)
    assert seen_by_loads(planned).keys() == today.keys()
    for name, (kw, volts) in seen_by_loads(planned).items():
        across, across_today = (np.abs(v - np.roll(v, 1)) for v in (volts, today[name][1]))
        assert kw == today[name][0] == seen_by_loads(changed)[name][0] and across == pytest.approx(
            across_today, rel=0.2
        )
        assert seen_by_loads(changed)[name][1] == pytest.approx(volts, abs=2e-2)
