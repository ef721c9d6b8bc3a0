"""What a result says and shows of phase moves, switching and unbalance, against plain OpenDSS."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import harness
from harness.report.blocks import Map
from harness.report.documents import document
from harness.report.pages.plan_work import work_order
from harness.report.terminal import show
from tests.oracle import plain, session
from tests.report.test_decision import words
from tests.report.test_page import find, visit
from tests.support import MODELS, record

VALLES = MODELS / "dos_valles" / "master.dss"
ALL_MEASURES = "settings,taps,regulators,capacitors,phases,switches"
WIDE = {"v_min": 0.8, "v_max": 1.1}
# Two heavy loads are each at the end of a long line, and a short tie from the source reaches each.
TWO_TIES = "\n".join(
    [
        "New Circuit.two_ties bus1=src basekv=12.47 r1=0.01 x1=0.05 r0=0.01 x0=0.05",
        *(
            f"""New Line.long_{side} bus1=src bus2=mid_{side} r1=0.4 x1=0.5 length=30 units=km
            New Line.switch_{side} bus1=mid_{side} bus2=end_{side} switch=yes
            New Line.tie_{side} bus1=src bus2=end_{side} r1=0.4 x1=0.5 length=1 units=km enabled=no
            New Load.mid_{side} bus1=mid_{side} kv=12.47 kw=600 vminpu=0.5
            New Load.end_{side} bus1=end_{side} kv=12.47 kw={kw} numcust={kw // 100} vminpu=0.5"""
            for side, kw in (("a", 500), ("b", 700))
        ),
        "Set voltagebases=[12.47]",
        "Calcvoltagebases",
    ]
)


def least_losses(measures, tables, out=None):
    study = tables | {"format_version": 3, "limits": WIDE}
    return harness.optimize("dos_valles", study=study, as_modelled=True, measures=measures, objective="losses", out=out)


@pytest.fixture(scope="module")
def rewired(tmp_path_factory):
    """The least losses with one phase move and one open point moved."""
    study = {"phases": {"count": 1, "include": ["line.hill"]}, "switches": {"count": 1}}
    return least_losses("phases,switches", study, tmp_path_factory.mktemp("rewired") / "out")


def substation_amps(plan=None):
    dss = session(VALLES, plan)
    dss.Circuit.SetActiveElement("transformer.substation")
    phases = np.array(dss.CktElement.Currents()).view(complex)[4:7]
    return [*np.abs(phases), abs(phases.sum())]


def customers_unbalance(plan=None):
    dss, shares = session(VALLES, plan), {}
    for bus in [load.Name() for load in dss.Loads if load.Phases() == 3]:  # each load has the name of its bus
        dss.Circuit.SetActiveBus(bus)
        shares[bus] = dss.Bus.SeqVoltages()[2] / dss.Bus.SeqVoltages()[1]
    return max(shares.values()), max(shares, key=shares.get)


def new_phase(result):
    """Return the node that changes.dss leaves at the end of the moved lateral, and its voltage."""
    dss = session(VALLES, result.out / "changes.dss")
    dss.Circuit.SetActiveBus("summit")
    return dss.Bus.Nodes()[0], dss.Bus.puVmagAngle()[0]


def map_of(result):
    return next(plot for plot in document(result).plots if isinstance(plot, Map)).content()


def test_the_currents_and_the_unbalance_are_those_of_opendss(rewired, capsys):
    show(rewired)
    screen, page, stored = " ".join(capsys.readouterr().out.split()), words(rewired), record(rewired.out)["balance"]
    for side, plan in (("before", None), ("after", rewired.out / "plan.dss")):
        amps, (share, bus), ours = substation_amps(plan), customers_unbalance(plan), stored[side]
        assert [*ours["currents"][1]["amps"], ours["currents"][1]["neutral_amps"]] == pytest.approx(amps, abs=1e-3)
        assert (ours["unbalance"], ours["unbalance_bus"]) == (pytest.approx(share, abs=1e-6), bus)
        figures = [f"{value:.0f}" for value in amps]
        assert f"{'/'.join(figures)} A {side}" in screen and f"{100 * share:.2f} % {side}" in screen
        assert f"at bus 'sub' | {side.title()}: base case | {' | '.join(figures)}" in page
        assert f"{100 * share:.2f} % at bus '{bus}'" in page
    assert "sets no limit on it" in page and "must be at most" not in page


def test_a_limit_on_unbalance_is_stated_and_so_is_its_violation():
    result = harness.optimize("dos_valles", study={"limits": WIDE | {"max_unbalance": 0.02}}, capacitors=0)
    (share, bus), page = customers_unbalance(), words(result)
    assert f"Voltage unbalance: bus '{bus}' is at {100 * share:.2f} %, over 2 %." in page
    assert "at three-phase customers must be at most 2 %" in page and "The limit of 2 % applies" in page
    assert "give --as-modelled --measures regulators,capacitors,phases." in page and "More devices" not in page


def test_a_planning_study_says_that_unbalance_is_what_fails():
    study = {"format_version": 3, "limits": WIDE | {"max_unbalance": 0.02}, "year": {"hours": 24}}
    page = words(harness.optimize("dos_valles", study=study, measures="phases"))
    assert "Without it, the feeder fails on its unbalance." in page and "do nothing | none | no: unbalance" in page
    assert "and unbalance headroom" in page and "'Settings only' means that nothing is bought" in page


def test_the_verdict_says_what_a_tie_would_do_and_how_to_ask_for_it(tmp_path):
    result = harness.optimize("dos_valles", capacitors=0, out=tmp_path / "out")
    today, switched = plain(VALLES), plain(VALLES, commands=["close line.east_tie 2", "open line.sawmill_switch 1"])
    verdict, stored = document(result).verdict, record(result.out)["tie_advice"]
    assert f"the lowest voltage from {today['v_min']:.3f} to {switched['v_min']:.3f} pu" in verdict
    assert f"the losses from {today['losses_kw']:.1f} to {switched['losses_kw']:.1f} kW" in verdict
    assert "give --as-modelled --measures regulators,capacitors,switches." in verdict
    assert "Step 1: close line.east_tie, then open line.sawmill_switch, which transfers 146 customers" in words(result)
    assert stored["ties"] == ["line.west_tie", "line.east_tie"]
    assert stored["losses_kw"] == pytest.approx([today["losses_kw"], switched["losses_kw"]], rel=1e-5)


def test_a_tie_that_does_not_help_is_a_line_on_the_page_alone():
    result = harness.optimize("rio_claro", capacitors=0)
    assert "The model has 1 tie (line.tie), and this study does not allow switching. No switching" in words(result)
    assert "switching" not in document(result).verdict


def test_the_maps_show_the_open_points_and_what_moves(rewired):
    content = map_of(rewired)

    def named(pairs):
        return {"-".join(sorted(content["buses"][bus] for bus in pair)) for pair in pairs}

    before, after = content["sides"]
    assert named(before["open"]) == {"church-west_tie", "east_tie-packing"}
    assert named(after["open"]) == {"church-west_tie", "sawmill-sawmill_east"}
    assert (named(before["closed"]), named(after["closed"])) == ({"sawmill-sawmill_east"}, {"east_tie-packing"})
    transferred, moved = (named(band["wires"]) for band in content["moved"])
    assert transferred == {"east_tie-packing", "packing-vines", "lake-packing", "lake-shore", "lake-sawmill_east"}
    assert moved == {"church-hill", "hill-summit"}
    legend = [text.get_text() for text in harness.plots(rewired)["map"].legends[0].get_texts()]
    assert {"Open point", "S1a: close line.east_tie", "S1b: open line.sawmill_switch"} <= set(legend)


def test_the_profile_after_has_the_new_distances_and_phases(rewired):
    before, after = (
        {line.get_label(): line.get_xydata() for line in ax.lines}
        for ax in harness.plots(rewired)["voltage_profile"].axes
    )
    # Bus sawmill_east is then fed through 10 km of the south feeder, the 1.5 km link and 4 km of the north feeder.
    assert (before["Phase A"][:, 0].max(), after["Phase A"][:, 0].max()) == pytest.approx((12, 15.5))
    phase, pu = new_phase(rewired)
    assert phase != 1 and np.abs(after[f"Phase {'ABC'[phase - 1]}"] - [8, pu]).max(axis=1).min() < 1e-6


def test_the_pointer_gives_a_moved_bus_its_true_phase(rewired, browser):
    phase, pu = new_phase(rewired)
    with visit(browser, rewired.out) as page:
        tip = page.get_by_role("tooltip")
        page.get_by_label("Time").select_option("Base case")
        find(page, "east_tie")
        expect(tip).to_contain_text("line.east_tie is open")
        find(page, "summit")
        expect(tip).to_contain_text("Phase A:")
        expect(page.locator("#map-legend")).not_to_contain_text("Moved")
        page.get_by_role("button", name="After").click()
        expect(tip).to_contain_text(f"Phase {'ABC'[phase - 1]}: {pu:.4f} pu")
        expect(tip).to_contain_text("Moved to another phase")
        find(page, "east_tie")
        expect(tip).not_to_contain_text("is open")


def test_the_work_order_starts_with_the_rewiring():
    study = {"capacitors": {"count": 1}, "phases": {"count": 1}, "search": {"effort": 0.2}}
    result = least_losses("capacitors,phases,switches", study)
    table = work_order(result)
    assert list(table["item"]) == ["S1", "P1", "C1"] and list(table["price"][:2]) == [1500, 1500]
    assert table["price"].sum() == result.cost.capital and "Do any switching and phase moves first" in words(result)


def test_a_study_of_named_measures_keeps_its_sequence_and_gets_its_own_advice(write, tmp_path, capsys):
    master, out = write(TWO_TIES), tmp_path / "out"
    result = harness.optimize(master, as_modelled=True, measures="switches", objective="losses", out=out)
    today, after, page = plain(master), plain(master, out / "plan.dss"), words(result)
    assert after["v_min"] < 0.95 and not result.feasible
    assert f"The plan takes the losses from {today['losses_kw']:.2f} to {after['losses_kw']:.2f} kW." in page
    assert "comes closest" not in page and "More devices" not in page and "--year in place of --as-modelled" in page
    assert "1 | line.tie_a | line.switch_a | 5 | 500\n2 | line.tie_b | line.switch_b | 7 | 700" in page
    assert "Protection has not been checked" in page
    steps = pd.read_csv(out / "work_order.csv")["settings"][0].splitlines()
    assert steps[1] == "Step 2: close line.tie_b, then open line.switch_b, which transfers 7 customers (700 kW)."
    assert steps[2].startswith("Protection has not been checked")
    show(result)
    assert ["2", "line.tie_b", "line.switch_b", "7", "700"] in map(str.split, capsys.readouterr().out.splitlines())
    assert [len(side["open"]) for side in map_of(result)["sides"]] == [2, 2]


def edited_copy(folder, to, edit):
    data = record(folder)
    edit(data)
    (shutil.copytree(folder, to) / "result.json").write_text(json.dumps(data), encoding="utf-8")
    return to


@pytest.mark.parametrize(
    ("change", "differ"),
    [
        ({"switches": {"count": 2}}, "measures"),
        ({"phases": {}}, "measures"),
        ({"format_version": 1, "as_modelled": False}, "kind of study"),
    ],
)
def test_compare_counts_the_new_keys_as_a_part_of_the_question(rewired, tmp_path, change, differ):
    def edit(data):
        data["study"] |= change | {"capacitors": {"count": 1}}
        data["after"]["losses_kw"] *= 2

    outcome = harness.compare(rewired.out, edited_copy(rewired.out, tmp_path / "other", edit))
    assert outcome.verdict == "regression" and differ in outcome.details.unlike
    assert not [
        what for what in outcome.changes["what"] if what.startswith(("study.cost.", "study.year.", "study.objective"))
    ]


def test_compare_reads_the_steps_of_a_switching_order(rewired, tmp_path):
    def another_switch(data):
        data["plan"]["switches"][0]["steps"][0]["open"] = ["line.clinic_switch"]
        del data["balance"], data["tie_advice"]

    assert harness.compare(rewired.out, rewired.out).verdict == "same"
    (change,) = harness.compare(rewired.out, edited_copy(rewired.out, tmp_path / "a", another_switch)).changes.values
    assert change[1] == "plan" and "open line.sawmill_switch" in change[2] and "open line.clinic_switch" in change[3]
    damaged = edited_copy(rewired.out, tmp_path / "b", lambda data: data["plan"]["switches"][0]["steps"][0].clear())
    with pytest.raises(harness.ResultError, match=r"plan\.switches\.0\.steps\.0\.close"):
        harness.compare(rewired.out, damaged)


@pytest.mark.slow
def test_the_bundled_model_shows_both_measures_as_the_tutorial_says():
    first, second = harness.optimize("dos_valles"), harness.optimize("dos_valles", measures=ALL_MEASURES)
    assert first.feasible and first.plan.capacitors and [move.before for move in first.plan.others] == [(1,), (1,)]
    assert f"To plan with switching, give --measures {ALL_MEASURES}." in document(first).verdict
    assert second.feasible and second.cost.capital < first.cost.capital and "invented" in words(second)
    assert [measure.kind for measure in second.plan.measures] == ["switches", "phases", "phases"]
    assert second.plan.measures[0].summary() == "close line.east_tie; open line.sawmill_switch, phases ABC"
