import re
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import harness
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT, Level
from harness.model.time.year import SNAPSHOT
from harness.opendss.engine import OpenDSSEngine
from harness.opendss.feeder import Feeder
from harness.opendss.worker.proxy import Proxy
from harness.planning.inputs.candidates import make_candidates
from harness.planning.inputs.feeder_files import read_model
from harness.report.documents import document
from harness.search.space import Space
from tests.commands.test_simulate import REGULATOR, RIO_YEAR, SHAPED
from tests.oracle import RANGE, TAP_STEP_PU, at_rest, most_extra_load, plain, through
from tests.support import CASES, RIO, TINY, assert_same, assert_unsolvable, cli, record, saved, tiny, trouble_everywhere
from tests.years import runner_of


def short(text, source_pu=1.0):
    """The feeder with its lines half as long, so that it sags by 5.2 %."""
    text = re.sub(r"length=(\d)", lambda km: f"length={int(km[1]) / 2}", text)
    return text.replace("pu=1.0 ", f"pu={source_pu} ")


QUICK = {"format_version": 2, "search": {"effort": 0.2, "runners_up": 0}}
IDLE_BANK = "New Capacitor.idle bus1=south kv=12.47 kvar=600 states=[0]"
STEP_DOWN = (
    short(TINY)
    .replace("bus1=src basekv=12.47", "bus1=grid basekv=69")
    .replace(
        "New Linecode", "New Transformer.sub buses=[grid src] kvs=[69 12.47] kvas=[20000 20000] xhl=2\nNew Linecode"
    )
    .replace("[12.47]", "[69 12.47]")
)


@pytest.fixture(scope="module")
def showcase(tmp_path_factory):
    return harness.optimize("rio_claro_year", out=tmp_path_factory.mktemp("showcase") / "out")


def test_the_plan_holds_all_year_with_its_margin_in_plain_opendss(showcase):
    plan = showcase.out / "plan.dss"
    before, after = through(RIO_YEAR, None, 672), through(RIO_YEAR, plan, 8760)
    assert showcase.feasible and before["hours_outside"] > 0 == after["hours_outside"]
    assert showcase.cost.annual_losses_after == pytest.approx(0.08 * after["losses_kwh"], rel=1e-3)
    assert through(RIO_YEAR, plan, 672, commands=["set loadmult=1.02"])["hours_outside"] == 0
    assert "all year" in document(showcase).verdict and "from zbus" in (showcase.out / "report.html").read_text("utf-8")


def test_the_headroom_of_a_year_lies_between_two_bisections_in_plain_opendss(showcase):
    """The headroom allows for a regulator anywhere in its band, and a real tap may stop a step short of the band's end.

    This feeder's base case is a criterion too, beside the hours of its year.
    """
    plan = showcase.out / "plan.dss"
    worst_hours = (np.argsort(through(RIO_YEAR, plan, 336)["v_min_by_step"])[:8] + 1).tolist()

    @cache
    def lowest_pu(load):
        return min(at_rest(RIO_YEAR, plan, [load], hours)["v_min"] for hours in ((), worst_hours))

    most = most_extra_load(lambda load: lowest_pu(load) >= 0.95)
    least = most_extra_load(lambda load: lowest_pu(load) >= 0.95 + TAP_STEP_PU)
    assert most >= 0.02 and least <= showcase.headroom <= most


def test_each_option_has_a_plan_dss_that_gives_its_figures(showcase):
    options = record(showcase.out)["options"]
    assert {"do nothing", "least capital", "least annual cost"} <= {option["name"] for option in options}
    for option in (*options, *record(showcase.out)["runners_up"]):
        assert_same(option["after"], plain(RIO_YEAR, showcase.out / option["file"]))
    table = showcase.options
    assert table["capital"]["least capital"] == table["capital"][table["feasible"]].min()
    assert table["annual_cost"]["least annual cost"] == table["annual_cost"][table["feasible"]].min()


def test_it_reruns_as_a_planning_study_and_its_plan_can_be_handed_back(showcase, tmp_path):
    harness.rerun(showcase.out, out=tmp_path / "again")
    assert harness.compare(showcase.out, tmp_path / "again").verdict == "same"
    assert_same(harness.solve("rio_claro_year", plan=showcase.plan).metrics, showcase.after)


@pytest.mark.parametrize("margin", [0.0, 0.02, 0.15])
def test_the_headroom_is_the_most_load_that_plain_opendss_allows(write, tmp_path, margin):
    """With no controls, each load has one solution, so the two bisections must agree to the per cent.

    The largest margin is more than the plan for no margin can take.
    """
    master = write(short(TINY))
    study = QUICK | {
        "year": {"margin": margin},
        "capacitors": {"switched": False},
        "rules": {"prefer": "least capital"},
    }
    result = harness.optimize(master, study=study, measures="capacitors")
    plan = saved(result, tmp_path)
    assert through(master)["hours_outside"] > 0 and result.feasible
    assert margin <= most_extra_load(lambda load: not through(master, plan, loads=[load])["excess"]) == result.headroom


def test_the_headroom_is_that_of_the_unluckiest_resting_tap(write, tmp_path):
    """The regulator feeds every bus, so its band decides. Fifty ratios may miss the band's end by 1 % of load."""
    at_source = REGULATOR.replace("[north", "[src").replace("Line.two", "Line.one")
    master = write(short(tiny(at_source.replace("r=2 x=2", "").replace("vreg=122", "vreg=117"))))
    result = harness.optimize(master, study=QUICK, measures="settings")
    plan = saved(result, tmp_path)

    def feasible(load):
        return not any(at_rest(master, plan, [load], shift=k / 50)["excess"] for k in range(50))

    assert through(master)["hours_outside"] > 0 and result.feasible
    most = most_extra_load(feasible)
    assert 0.02 <= most < 1 and round(100 * (most - result.headroom)) in (0, 1)


def test_a_feeder_that_passes_only_by_where_its_tap_rests_is_not_called_sound(write, tmp_path):
    master = write(short(tiny(REGULATOR.replace("vreg=122 band=1.5", "vreg=123.6 band=5").replace("r=2 x=2", ""))))
    assert through(master)["hours_outside"] == 0 < at_rest(master, loads=RANGE)["excess"]
    result = harness.optimize(master, study=QUICK)
    assert result.feasible and not result.options["feasible"]["do nothing"] and result.cost.capital == 1500
    assert at_rest(master, saved(result, tmp_path), [*RANGE, 1.02])["excess"] == 0
    assert re.search(r"from [\d.]+ to [\d.]+ V", result.plan.measures[0].sentence())


def test_a_sound_feeder_gets_nothing_and_is_told_what_would_pay(write):
    result = harness.optimize(write(short(TINY, 1.02)), study=QUICK)
    assert result.feasible and not result.plan.measures and "already meets" in document(result).verdict
    paying = result.options["plan"]["least annual cost"]
    assert paying.capacitors and not paying.regulators


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
@pytest.mark.parametrize(
    ("text", "lock", "edit"),
    [
        (short(tiny(IDLE_BANK)), "idle", "edit capacitor.idle states=[1]"),
        (STEP_DOWN, "transformer.s*", "edit transformer.sub wdg=1 tap=0.975"),
    ],
    ids=["idle bank", "tap"],
)
def test_what_the_feeder_has_is_used_unless_it_is_locked(write, tmp_path, text, lock, edit, engine):
    master, study = write(text), QUICK | {"measures": ["settings", "taps"], "engine": engine}
    result = harness.optimize(master, study=study)
    assert (result.feasible, result.engine, result.cost.capital) == (True, engine, 1500)
    assert edit in result.changes_dss.decode()
    assert through(master)["hours_outside"] > 0 == through(master, saved(result, tmp_path))["hours_outside"]
    locked = harness.optimize(master, study=study | {"rules": {"lock": lock}})
    assert not locked.feasible and not locked.plan.measures and "rules.lock" in "".join(locked.details.year.advice)


def test_service_taps_are_moved_only_on_request(write):
    service = (
        "New Transformer.svc buses=[north shop] kvs=[12.47 0.48] kvas=[300 300] xhl=6 %loadloss=3",
        "New Load.shop bus1=shop kv=0.48 kw=260 pf=0.85 vminpu=0.7",
    )
    master = write(short(tiny(*service), 1.01).replace("[12.47]", "[12.47 0.48]"))
    without, allowed = (
        harness.optimize(master, study=QUICK | {"measures": "taps", "rules": {"service_taps": on}})
        for on in (False, True)
    )
    assert not without.feasible and any("rules.service_taps" in str(part) for part in document(without).screen)
    assert allowed.feasible and allowed.plan.measures[0].transformers == ("svc",)


def test_little_progress_is_not_bought(write):
    """Only the shop is outside. A regulator could not lift it without taking its own output over."""
    service = (
        "New Transformer.svc buses=[north shop] kvs=[12.47 0.48] kvas=[100 100] xhl=8 %loadloss=5",
        "New Load.shop bus1=shop kv=0.48 kw=140 pf=0.8 vminpu=0.5",
    )
    master = write(short(tiny(*service), 1.04).replace("[12.47]", "[12.47 0.48]"))
    result = harness.optimize(master, study=QUICK, measures=["regulators"])
    assert not result.feasible and result.cost.capital == 0 and result.unmet_limits["where"][0] == "bus shop"


def test_a_budget_and_a_power_factor_hold_through_the_range(write, tmp_path):
    master = write(short(TINY))
    result = harness.optimize(master, study=QUICK | {"limits": {"budget": 30_000, "pf_min": 0.93}})
    assert result.feasible and 0 < result.cost.capital <= 30_000
    for load in (0.3, 0.6, 1.02):
        assert plain(master, saved(result, tmp_path), [f"set loadmult={load}"])["power_factor"] >= 0.93


@pytest.mark.parametrize("band_limit", [0, LOWER_BAND_LIMIT, UPPER_BAND_LIMIT])
def test_zbus_and_opendss_agree_on_random_plans_of_every_kind(band_limit):
    study = harness.load_study({"format_version": 2, "rules": {"service_taps": True}})
    with Feeder(read_model(RIO, None).script) as feeder, ThreadPoolExecutor(1) as pool:
        network = feeder.network
        amps = np.full(len(network.branches), 100.0)
        statistics = trouble_everywhere(network, amps, 0.03, 0 * amps)
        space = Space(network.tree, make_candidates(feeder, study, statistics=statistics), may_omit=True)
        rng = np.random.default_rng(band_limit + 1)
        rows = space.random(rng, 40)
        for block in space.blocks:
            block.split(rows)[0][rng.random((40, block.slots)) < 0.6] = -1
        batch, level = space.batch(space.canonical(rows), 0), Level(load=0.8, band_limit=band_limit)
        years = runner_of(feeder, "zbus", SNAPSHOT, pool, sites=space.candidate_set.edit_sites)
        ours, theirs = years.engines.at(level).solve(batch), OpenDSSEngine(feeder, level, False).solve(batch)
        # Controls may hunt at a dead-band limit, in both engines, and yet rest within plain OpenDSS's whole bands.
        hunts_at_the_limit = ours.hunting & theirs.hunting & bool(band_limit)
        assert_unsolvable(feeder, batch, ~ours.converged & ~hunts_at_the_limit, ["set loadmult=0.8"])
    assert len(space.blocks) == 5 and (ours.converged == theirs.converged).all()
    assert np.abs(ours.v_pu - theirs.v_pu)[ours.converged].max() < (1e-4 if band_limit else 1e-5)


@pytest.mark.parametrize(
    ("arguments", "version"),
    [
        ({}, 3),
        ({"as_modelled": True}, 1),
        ({"capacitors": 1}, 1),
        ({"capacitors": 1, "year": True}, 3),
        ({"study": {}}, 1),
        ({"study": {"format_version": 1}, "year": True}, 2),
        ({"study": {"measures": ["taps"]}}, 2),
        ({"study": {"format_version": 2, "year": {"margin": 0.1}}, "as_modelled": True}, 1),
        ({"measures": "settings, taps", "capacitors": 1}, 3),
    ],
)
def test_which_kind_of_study_is_asked_for(arguments, version):
    study = harness.optimize(CASES / "small_lv", **arguments).study
    assert study["format_version"] == version and ("rules" in study) == (version > 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"year": True, "as_modelled": True}, "--as-modelled asks for a fixed study"),
        ({"measures": "regulator"}, "Did you mean 'regulators'"),
        ({"study": {"rules": {"lock": "x"}}}, "rules is for planning studies"),
        ({"study": {"format_version": 2, "rules": {"lock": "nothing*"}}}, "rules.lock: the feeder has no"),
        ({"study": "pareto", "year": True}, "is for fixed studies"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(harness.StudyError, match=message):
        harness.optimize("rio_claro", **arguments)


def test_a_fixed_study_keeps_its_answer_and_says_what_the_year_does_to_it(write, tmp_path):
    master, out = write(short(tiny(SHAPED), 1.035)), tmp_path / "out"
    done = cli("optimize", master, "--capacitors", 2, "--v-min", 1.025, "--out", out)
    expected, found = through(master, out / "plan.dss", 48), record(out)
    assert done.returncode == 0 and found["feasible"] and expected["v_max"] > 1.05
    hours = found["year"]["after"]["totals"]["hours_over"]
    assert hours == expected["hours_outside"] * 365 / 2
    opening, verdict = (" ".join(part.split()) for part in done.stdout.split("\n\n")[:2])
    assert opening.startswith("The plan meets the limits in the base case, but not at every other load.")
    assert "but not all year" in verdict and "--year" in verdict and f"{hours:,.0f} after" in verdict


def test_a_fixed_study_says_when_the_worst_bus_is_on_a_voltage_level_with_no_site(write):
    village = (
        "New Transformer.down buses=[north village] kvs=[12.47 4.16] kvas=[500 500] xhl=12 %loadloss=4",
        "New Load.village bus1=village kv=4.16 kw=500 pf=0.8 vminpu=0.7",
    )
    result = harness.optimize(write(short(tiny(*village)).replace("[12.47]", "[12.47 4.16]")), capacitors=1)
    assert result.unmet_limits["where"][0] == "bus village"
    assert any("try kv = [12.47, 4.16]" in str(part) for part in document(result).screen)


def test_one_level_with_no_hours_warns_that_it_is_priced_as_a_year(write):
    result = harness.optimize(write(TINY), study={"levels": [{"name": "peak"}]}, capacitors=1)
    assert "whole year" in "".join(result.warnings)


@pytest.mark.parametrize("asked", [{"measures": "capacitors"}, {"capacitors": 1, "regulators": 0}])
def test_a_job_with_one_thread_calls_opendss_from_no_other(write, monkeypatch, asked):
    """In a batch, such a job has OpenDSS in its own process, which a second thread can crash."""
    callers, run = set(), Proxy._run
    monkeypatch.setattr(
        Proxy, "_run", lambda *given, **named: callers.add(threading.get_ident()) or run(*given, **named)
    )
    harness.optimize(write(tiny()), threads=1, **asked)
    assert callers == {threading.get_ident()}
