"""What may be moved to another phase, and what a move does in plain OpenDSS."""

import itertools

import numpy as np
import pytest

import harness
from tests.oracle import plain, session, through
from tests.support import NO_LIMITS, record, saved, tiny
from tests.tied_feeders import LATERALS, both_scripts, feeders, lateral, phasors, seen_by_loads

LOSSES = {"as_modelled": True, "measures": "phases", "objective": "losses", **NO_LIMITS}
HEAVY_ON_A = "New Load.anchor bus1=n2.1 phases=1 kv=7.2 kw=500 vminpu=0.6"


def one_trunk(*extra):
    return feeders(([100, 100], []), [], extra)


def moved(result):
    return {move.elements[0]: move.after for move in result.plan.measures if move.kind == "phases"}


@pytest.mark.parametrize("kind", LATERALS)
def test_each_sort_moves_whole_and_changes_dss_names_its_true_phases(write, tmp_path, kind):
    master = write(one_trunk(HEAVY_ON_A, lateral(kind, "x", "n2", 1, 120)))
    result = harness.optimize(master, study={"format_version": 3, "phases": {"exclude": "anchor"}}, **LOSSES)
    (move,), (planned, changed) = result.plan.measures, both_scripts(result, master, tmp_path)
    assert move.bus == "n2" and move.before[0] == 1 and move.after[0] != 1 and move.customers >= 1
    assert (
        result.after.losses_kw == pytest.approx(planned.Circuit.Losses()[0] / 1e3)
        and planned.Circuit.Losses()[0] < 1e3 * plain(master)["losses_kw"]
    )
    for name, (_, volts) in seen_by_loads(planned).items():
        assert seen_by_loads(changed)[name][1] == pytest.approx(volts, abs=1e-3)
    source = phasors(changed)
    for node, volts in source.items():
        if abs(volts) > 5000:  # on the primary, a node's angle is that of the source's phase of the same number
            assert abs(np.angle(volts / source[f"n0.{node[-1]}"], deg=True)) < 10, node
    # A later study of the changed model judges the same voltages, on their new phases.
    again = harness.solve(master, plan=tmp_path / "changes.dss").buses
    after = result.buses.assign(phase=result.buses.get("phase_after", result.buses["phase"]))
    both = after.merge(again, on=["bus", "phase"])
    assert len(both) == len(after) and both["v_pu"].to_numpy() == pytest.approx(both["after_pu"], abs=1e-6)


def test_a_three_phase_customer_on_two_phases_keeps_its_rotation(write, tmp_path):
    master = write(one_trunk(HEAVY_ON_A, lateral("two phases with an open-delta bank", "x", "n2", 1, 120)))
    result = harness.optimize(master, study={"format_version": 3, "phases": {"include": "line.x"}}, **LOSSES)

    def rotation(dss):
        a, b, c = seen_by_loads(dss)["xs"][1][:3]
        return np.sign(np.angle((b - c) / (a - b)))

    assert moved(result) == {"line.x": (2, 3)}
    assert {rotation(dss) for dss in (session(master), *both_scripts(result, master, tmp_path))} == {-1}


@pytest.mark.parametrize(("engine", "count"), [("zbus", None), ("zbus", 1), ("zbus", 2), ("opendss", 2)])
def test_the_search_finds_the_best_of_all_assignments(write, engine, count):
    loads = {"a": ("n1", 310), "b": ("n1", 170), "c": ("n2", 240), "d": ("n2", 130), "e": ("n2", 90)}
    master = write(one_trunk(*(lateral("load", name, bus, 1, kw) for name, (bus, kw) in loads.items())))
    dss, losses = session(master), []
    for phases in itertools.product((1, 2, 3), repeat=len(loads)):
        if sum(phase != 1 for phase in phases) <= (count or len(loads)):
            for (name, (bus, _)), phase in zip(loads.items(), phases, strict=True):
                dss(f"edit load.{name} bus1={bus}.{phase}")
            dss("solve")
            losses.append(dss.Circuit.Losses()[0] / 1e3)
    study = {"format_version": 3, "phases": {"count": count}}
    result = harness.optimize(master, study=study, engine=engine, **LOSSES)
    assert result.engine == engine and result.after.losses_kw == pytest.approx(min(losses), rel=1e-6)
    assert result.cost.capital == 1500 * len(result.plan.measures)


@pytest.mark.parametrize(
    "reason",
    [
        "New Line.loop phases=1 bus1=x1.1 bus2=n1.1 linecode=one length=3",
        "New Line.tie phases=1 bus1=x1.1 bus2=n1.1 linecode=one length=3 enabled=no",
        "New Capacitor.c bus1=x1.1 phases=1 kv=7.2 kvar=20\nNew CapControl.c capacitor=c element=line.n1 type=current",
    ],
)
def test_a_lateral_that_is_joined_to_the_rest_in_another_way_stays(write, reason):
    master = write(one_trunk(HEAVY_ON_A, lateral("line", "x", "n2", 1, 120), reason))
    with pytest.raises(harness.StudyError, match=r"phases\.include: 'line\.x' cannot be moved"):
        harness.optimize(master, study={"format_version": 3, "phases": {"include": "line.x"}}, **LOSSES)


def test_three_equal_loads_are_one_customer_and_only_a_phase_that_is_there_is_taken(write):
    motor = [lateral("load", f"m{phase}", "n2", phase, 100) for phase in (1, 2, 3)]
    pair = "New Line.pair bus1=n2.1.3 bus2=p.1.3 phases=2 linecode=two length=3"
    extra = [HEAVY_ON_A, *motor, pair, lateral("load", "x", "p", 1, 80), lateral("load", "y", "p", 1, 70)]
    study = {"format_version": 3, "phases": {"exclude": ["anchor", "pair"]}}
    result = harness.optimize(write(one_trunk(*extra)), study=study, **LOSSES)
    assert moved(result) and set(moved(result).items()) <= {("load.x", (3,)), ("load.y", (3,))}


def crowded():
    return one_trunk(*(lateral("line", name, "n2", 1, 330) for name in "uvw"), "Edit Line.n1 length=12")


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
def test_the_default_study_moves_laterals_where_format_2_buys(write, tmp_path, engine):
    master = write(crowded())
    result = harness.optimize(master, engine=engine, study={"format_version": 3, "measures": "phases"})
    assert result.feasible and 0 < len(moved(result)) == len(result.plan.measures) <= 3
    assert through(master, saved(result, tmp_path))["hours_outside"] == 0 < through(master)["hours_outside"]
    if engine == "zbus":
        default, earlier = harness.optimize(master), harness.optimize(master, study={"format_version": 2})
        assert moved(default) and not moved(earlier) and default.cost.capital < earlier.cost.capital


def test_a_moved_load_is_judged_on_its_new_phase(write, tmp_path):
    """The anchor keeps phase A low, and the only other customer at its bus is taken off it."""
    master = write(
        tiny(
            *(f"New Load.{n} bus1=south.1 phases=1 kv=7.2 kw={kw} vminpu=0.6" for n, kw in (("anchor", 900), ("x", 60)))
        )
        .replace("Load.b bus1=south", "Load.b bus1=src")
        .replace("Load.a bus1=east", "Load.a bus1=src")
        .replace("Load.c bus1=west", "Load.c bus1=src")
    )
    study = {"format_version": 3, "measures": "phases", "phases": {"include": "x"}, "limits": {"v_max": 1.2}}
    result = harness.optimize(master, study=study)
    low = [
        name
        for name, (_, volts) in seen_by_loads(session(master, saved(result, tmp_path), ["set loadmult=1"])).items()
        if abs(volts[0]) < 0.95 * 7199.6
    ]
    assert set(moved(result)) == {"load.x"} and low == ["anchor"]
    assert result.year["customers_outside"].tolist() == [2, 1]
    assert [found.customers_affected for found in result.details.diagnoses] == [2, 1]


def worst_unbalance(dss):
    turn = np.exp(2j * np.pi / 3)
    three = (volts[:3] for _, volts in seen_by_loads(dss).values() if len(volts) > 3)
    return max(abs(v @ [1, turn**2, turn]) / abs(v @ [1, turn, turn**2]) for v in three)


@pytest.mark.parametrize("as_modelled", [False, True])
def test_a_limit_on_unbalance_is_met_and_the_currents_are_given(write, tmp_path, as_modelled):
    master, limits = write(crowded()), {"max_unbalance": 0.012, **NO_LIMITS}
    study = {"format_version": 3, "measures": "phases", "limits": limits, "cost": {"energy_per_kwh": 0.0}}
    result = harness.optimize(master, study=study, as_modelled=as_modelled)
    assert result.feasible and len(moved(result)) == 2
    assert [finding.limit for finding in result.details.findings_before] == ["unbalance"]
    for balance, dss in zip(
        result.details.balance, (session(master), session(master, saved(result, tmp_path))), strict=True
    ):
        assert balance.unbalance == pytest.approx(worst_unbalance(dss), abs=1e-5) and balance.unbalance_bus == "n2"
        dss.Circuit.SetActiveElement("vsource.source")
        amps = np.array(dss.CktElement.Currents()).view(complex)[:3]
        (source,) = balance.currents
        assert (*source.amps, source.neutral_amps) == pytest.approx([*abs(amps), abs(amps.sum())], rel=1e-5)
    assert result.details.balance[1].unbalance <= 0.012 < result.details.balance[0].unbalance


def test_a_limit_on_unbalance_that_cannot_be_met_is_not_called_met(write):
    study = {"format_version": 3, "measures": "phases", "limits": {"max_unbalance": 0.001, **NO_LIMITS}}
    result = harness.optimize(write(crowded()), study=study)
    assert not result.feasible and set(result.unmet_limits["limit"]) == {"unbalance"}


def test_a_stored_result_reruns_with_its_question_and_its_plan_can_be_applied(write, tmp_path):
    master = write(crowded())
    first = harness.optimize(master, out=tmp_path / "first", **LOSSES)
    again = harness.rerun(tmp_path / "first")
    assert record(tmp_path / "first")["study"]["as_modelled"] and again.plan == first.plan and not len(again.options)
    assert harness.solve(master, plan=first.plan).metrics.losses_kw == pytest.approx(first.after.losses_kw)
