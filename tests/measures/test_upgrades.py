"""Larger conductors and transformers."""

import re
from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.model.power_flow.engine import Batch, Level
from harness.planning.engines.crosscheck import cross_check
from harness.planning.inputs.candidates import make_candidates
from harness.report.documents import document
from harness.report.pages.plan_work import work_order
from harness.search.space import Space
from harness.solvers.zbus import Solver, ZbusEngine
from harness.study.loading import resolve
from tests.oracle import plain, session, through
from tests.support import CASES, RIO, TINY, opened, record, saved, tiny, trouble_everywhere

SPAN = CASES / "overloaded_span" / "Master.dss"
EVERY = "settings,taps,regulators,capacitors,conductors,transformers"
QUICK = {"format_version": 2, "search": {"effort": 0.2, "runners_up": 0}}
BIG = {"name": "big", "r1": 0.06, "x1": 0.3, "r0": 0.3, "x0": 1.2, "c1": 11, "c0": 5, "amps": 900, "price_per_km": 9e4}
MIDDLING = BIG | {"name": "middling", "r1": 0.15, "amps": 600, "price_per_km": 5e4}


def loading_in_opendss(master, plan, commands=()):
    elements = session(master, plan, commands).PDElements
    return {
        name.lower(): percent / 100 for name, percent in zip(elements.AllNames(), elements.AllPctNorm(), strict=True)
    }


def assert_random_upgrades_agree(master, count=12, **tables):
    """With new regulators and banks too, some on the very lines that are replaced."""
    with opened(master) as bench:
        feeder, rng = bench.feeder, np.random.default_rng(0)
        network, base = feeder.network, bench.fresh(Batch.bare(), 0)
        loading = base.loading[0]
        statistics = trouble_everywhere(network, loading * [b.norm_amps for b in network.branches], 0.05, loading)
        study = resolve(
            {
                "format_version": 2,
                "measures": "regulators,capacitors,conductors,transformers",
                "regulators": {"count": 1},
                "capacitors": {"count": 1},
            }
            | tables
        )
        space = Space(network.tree, make_candidates(feeder, study, statistics=statistics), may_omit=True)
        sites = space.candidate_set.edit_sites
        plans = space.batch(np.vstack([space.least(), space.random(rng, count)]), 0)
        circuit = replace(feeder.opendss.varying_circuit(), replacements=feeder.opendss.replacements(sites.series))
        engine = ZbusEngine(Solver(network, circuit, sites, False, Level()))
        check = cross_check(engine, bench.opendss(), plans, 1e-6)
        first = np.flatnonzero(check.native.converged & check.reference.converged & (check.second_solution_pu == 0))
        ours, theirs = (solver.solve(plans[first[:4]], loading=True) for solver in (engine, bench.opendss()))
    assert len(first) > count / 2 and (plans.edits.series_site >= 0).sum() > count
    assert check.error_pu.max() < 1e-6 and check.power_error_kva.max() < 0.1
    assert ours.loading == pytest.approx(theirs.loading, abs=1e-4)
    return sites


def test_zbus_agrees_with_opendss_on_random_upgrades():
    sizes = [{"kva": kva, "price": kva} for kva in (75, 500, 5000)]
    tables = {"conductors": {"catalogue": [BIG, MIDDLING]}, "transformers": {"catalogue": sizes}}
    sites = assert_random_upgrades_agree(RIO, 24, limits={"max_loading": 0.3}, **tables)
    assert {site.standing for site in sites.series} == {True, False}


def test_a_transformer_with_a_tap_changer_is_replaced_too(write):
    units = [
        f"New Transformer.{name} buses=[north {bus}] kvs=[12.47 12.47] kvas=[{kva} {kva}] xhl=6 %imag=1\n"
        f"New RegControl.{name} transformer={name} winding=2 ptratio=60 vreg=121 r=2 x=3 ctprim=100"
        for name, bus, kva in (("small", "out", 3000), ("large", "far", 9000))
    ]
    master = write(tiny("Edit Line.two bus1=out", "Edit Line.spur bus1=far", *units))
    assert len(assert_random_upgrades_agree(master, conductors={"catalogue": [BIG]}).series) > 2


def test_one_thin_span_is_replaced_and_no_regulator_is_bought(tmp_path):
    study = {"format_version": 2, "rules": {"prefer": "least capital"}}  # a bank would pay for itself besides
    result = harness.optimize(SPAN, study=study, measures=EVERY, out=tmp_path / "out")
    (run,) = result.plan.measures
    assert result.feasible and (run.lines, run.conductor, run.length_km) == (("l2",), "thick", 2)
    assert result.cost.capital == 2 * (20_000 + 60 * 530) + 1000 and result.cost.illustrative
    plan = tmp_path / "out" / "plan.dss"
    theirs, ours = loading_in_opendss(SPAN, plan), result.loading.set_index("element")
    assert theirs["line.l2"] == pytest.approx(0.42, abs=0.005) and not through(SPAN, plan)["excess"]
    assert ours["after"].to_dict() == pytest.approx(theirs, abs=1e-4)
    assert ours["before"].to_dict() == pytest.approx(loading_in_opendss(SPAN, None), abs=1e-4)
    assert record(tmp_path / "out")["loading"]["overloaded_before"] == 1 and (tmp_path / "out" / "loading.csv").exists()


@pytest.mark.parametrize("flags", [{"measures": "regulators"}, {"regulators": 1}], ids=["planning", "fixed"])
def test_an_overload_is_reported_where_it_is_no_limit(flags):
    result = harness.optimize(SPAN, **flags)
    assert result.feasible and "It leaves 1 element overloaded" in document(result).verdict
    assert result.details.loading.advice == (
        "The measure conductors would fix the overload of 1 line: add it to --measures.",
    )


def test_a_default_rating_is_pointed_out_and_not_enforced(write):
    text = (
        SPAN.read_text(encoding="utf-8")
        .replace(" normamps=180", "")
        .replace("r1=1.05", "r1=0.22")
        .replace("normamps=530", "normamps=900")
        .replace("4400", "9000")
    )
    result = harness.optimize(write(text), study=QUICK, measures="conductors", v_min=0.8)
    assert result.feasible and not result.plan.measures and "only OpenDSS's default" in document(result).verdict


def test_the_result_names_what_the_catalogue_lacks(write):
    cable = (
        SPAN.read_text(encoding="utf-8")
        .replace("normamps=180", "normamps=180 linetype=ug")
        .replace("530", "530 linetype=oh")
    )
    result = harness.optimize(write(cable), study=QUICK, measures="conductors", v_min=0.9)
    assert not result.feasible and result.reachable_limits_met and not result.plan.measures
    assert result.unmet_limits["where"].tolist() == ["line.l2"]
    (unmet,) = (section for section in document(result).screen if section.title == "What is not met")
    assert "% of its rating, over the 100 % allowed" in unmet.parts[0].items[0]
    assert (
        "no 3-phase cable for 12.5 kV that is rated 240 A or more, which line.l2 needs"
        in result.details.loading.advice[0]
    )


def test_a_type_that_stands_for_a_busbar_is_no_conductor(write):
    busbar = "new linecode.bar nphases=3 r1=0.001 x1=0.001 r0=0.001 x0=0.001 units=km normamps=3000\n"
    busbar += "new line.bar bus1=c bus2=d linecode=bar length=0.5 units=km\nset voltagebases"
    study = QUICK | {"cost": {"conductor_per_amp_km": 0}}
    result = harness.optimize(
        write(SPAN.read_text(encoding="utf-8").replace("set voltagebases", busbar)), study=study, measures="conductors"
    )
    assert [run.conductor for run in result.plan.measures] == ["thick"]


@pytest.mark.parametrize("catalogue", [[], [BIG]], ids=["the model's", "the study's"])
def test_neighbouring_spans_are_one_run_whatever_their_units(write, tmp_path, catalogue):
    spans = (
        "new linecode.thinner nphases=3 r1=2.1 x1=0.8 r0=2.5 x0=2.6 c1=0 c0=0 units=mi normamps=150\n"
        "new line.l2 bus1=a bus2=m linecode=thin length=1500 units=m\nnew line.sw bus1=m bus2=n switch=yes\n"
        "new line.l2b bus1=b bus2=n linecode=thinner length=0.5"
    )
    text = SPAN.read_text(encoding="utf-8").replace("new line.l2 bus1=a bus2=b linecode=thin length=2 units=km", spans)
    result = harness.optimize(
        write(text), study=QUICK | {"conductors": {"catalogue": catalogue}}, measures="conductors"
    )
    (run,) = result.plan.measures
    assert (
        run.lines == ("l2", "l2b")
        and run.length_km == pytest.approx(1.5 + 0.5 * 1.609344)
        and "2 spans" in run.sentence()
    )
    by_hand = "new linecode.big nphases=3 r1=0.06 x1=0.3 r0=0.3 x0=1.2 c1=11 c0=5 units=km\n" + spans
    by_hand = by_hand.replace("=thin ", f"={run.conductor} ").replace(
        "=thinner length=0.5", f"={run.conductor} length=0.5 units=mi"
    )
    assert result.after.v_min == pytest.approx(
        plain(write(text.replace(spans, by_hand), "by_hand.dss"))["v_min"], abs=1e-7
    )


def services(count, kw):
    """Each on its own 25 kVA transformer. Two idle ones give the catalogue its sizes."""
    sizes = {k: (25, kw(k)) for k in range(count)} | {count: (50, 1), count + 1: (100, 1)}
    return tiny(
        "batchedit load..* kw=10",
        *(
            f"New Transformer.t{k} phases=1 buses=[north.{k % 3 + 1} lv{k}.1] kvs=[7.2 0.24] "
            f"kvas=[{kva} {kva}] xhl=1.5\n"
            f"New Load.h{k} bus1=lv{k}.1 phases=1 kv=0.24 kw={load} pf=1 vminpu=0.7"
            for k, (kva, load) in sizes.items()
        ),
    )


def test_hundreds_of_overloads_are_settled_directly(write, tmp_path):
    master = write(services(210, lambda k: 130 if k == 0 else 60 if k < 10 else 30).replace("length=4", "length=0.4"))
    result = harness.optimize(master, study=QUICK, measures="transformers")
    sizes = {unit.transformer: unit.kva for unit in result.plan.measures}
    assert sizes == {f"t{k}": 100 if k < 10 else 50 for k in range(1, 210)} and result.evaluations < 500
    assert result.cost.capital == sum(2500 + 40 * kva for kva in sizes.values())
    theirs = loading_in_opendss(master, saved(result, tmp_path), ["set loadmult=1.02"])
    assert [name for name, loading in theirs.items() if loading > 1] == ["transformer.t0"]
    order = work_order(result)
    assert order["price"].sum() == result.cost.capital
    assert order["without_it"].str.extract(r"it carries (\d+) %")[0].astype(int).gt(200).sum() == 9  # 60 kW on 25 kVA
    assert "no 1-phase 7.2/0.24 kV transformer of 12" in result.details.loading.advice[0] and not result.feasible


def test_an_undervoltage_behind_a_small_transformer_is_fixed_by_a_larger_one_or_said_to_be_fixable(write):
    master = write(services(1, lambda _: 24).replace("kvas=[25 25] xhl=1.5", "kvas=[25 25] xhl=6 %loadloss=6"))
    (listed,) = harness.optimize(master, study=QUICK, measures="settings").details.services
    assert listed.cured and listed.fix and not listed.in_plan
    result = harness.optimize(master, study=QUICK, measures="transformers")
    assert result.feasible and [(unit.transformer, unit.kva) for unit in result.plan.measures] == [("t0", 50)]


@pytest.mark.parametrize(("price_per_km", "kind"), [(5000, "conductors"), (90_000, "regulators")])
def test_the_choice_between_a_conductor_and_a_regulator_follows_their_prices(write, price_per_km, kind):
    master = write(TINY.replace("kw=1100", "kw=500"))
    tables = {
        "conductors": {"count": 2, "catalogue": [BIG | {"price_per_km": price_per_km}]},
        "regulators": {"count": 1},
    }
    default, exhaustive = (
        harness.optimize(master, study={"format_version": 2, **tables}, measures="regulators,conductors", method=method)
        for method in ("default", "exhaustive")
    )
    assert default.feasible and {measure.kind for measure in default.plan.measures} == {kind}
    assert default.plan == exhaustive.plan


def test_a_catalogue_that_names_no_type_of_the_model_is_refused():
    with pytest.raises(harness.StudyError, match="no line code 'thik'.*'thick'"):
        harness.optimize(
            SPAN, study={"measures": "conductors", "conductors": {"catalogue": [{"name": "thik", "price_per_km": 1}]}}
        )


def test_the_size_that_is_asked_for_will_do_with_the_margin():
    def plan(amps):
        entry = BIG | {"amps": amps}
        study = QUICK | {"year": {"margin": 0.2}, "conductors": {"catalogue": [entry]}}
        return harness.optimize(SPAN, study=study, measures="conductors", v_min=0.85)

    asked = int(re.search(r"rated (\d+) A or more", plan(250).details.loading.advice[0])[1])
    assert plan(asked).feasible


def test_a_catalogue_whose_measure_is_not_allowed_gets_a_warning():
    result = harness.optimize(SPAN, study=QUICK | {"conductors": {"catalogue": [BIG]}}, measures="taps")
    assert "The study's [conductors] table is not used, as conductors is not among its measures." in result.warnings
