"""zbus is made to overrate new capacitor banks. No figure of such a plan may then be its own."""

import pytest

import harness
from harness.model.plans.candidate_set import CandidateSet
from harness.model.plans.commands import Alteration
from harness.model.time.drivers import Drivers
from harness.planning.engines.trial_plans import Disagreement
from harness.planning.engines.year_runner import YearRunner
from harness.report.pages.plan_work import work_order
from harness.search.space import Space
from tests.commands.test_simulate import SHAPED
from tests.oracle import plain, through
from tests.planning.test_planning_study import QUICK, STEP_DOWN, short
from tests.planning.test_services import FIXES_ONLY, MARGIN, SOUND, WEAK, by_name
from tests.service_feeders import a_day, town
from tests.support import TINY, record, saved, tiny


def overrate_banks(monkeypatch, times):
    real = Space.batch

    def batch(self, *arguments):
        made = real(self, *arguments)
        made.edits.kvar[:] *= times
        return made

    monkeypatch.setattr(Space, "batch", batch)


@pytest.mark.slow
def test_a_plan_that_still_holds_has_every_figure_from_opendss(write, monkeypatch, tmp_path):
    master = write(short(tiny(SHAPED)))
    overrate_banks(monkeypatch, 1.1)
    study = QUICK | {"capacitors": {"max_banks": 2}}
    result = harness.optimize(master, study=study, measures="capacitors", out=tmp_path / "out")
    stored, plan = record(result.out), result.out / "plan.dss"
    assert result.feasible and result.engine == "zbus" and "does not bear out zbus" in "".join(result.warnings)
    assert stored["figures_from"].pop("year_before") == "zbus" and set(stored["figures_from"].values()) == {"opendss"}
    assert {"headroom", "margin_and_edges", "without_it", "losses_and_cost"} < set(stored["figures_from"])
    assert stored["year"]["after"]["zbus_overruled"]
    assert "on the opendss engine" in (result.out / "report.html").read_text("utf-8")
    assert result.cost.annual_losses_after == pytest.approx(0.08 * 365 * through(master, plan, 24)["losses_kwh"], 1e-4)
    outside = [
        through(master, plan, 24, commands=[f"set loadmult={1 + result.headroom + more}"])["hours_outside"]
        for more in (0, 0.01)
    ]
    assert outside[0] == 0 < outside[1]


def test_a_refuted_winner_gives_way_to_an_option_that_opendss_bears_out(write, monkeypatch, tmp_path):
    """Every new bank comes with a fall in the source's voltage, which zbus knows nothing of."""
    master, real = write(STEP_DOWN), CandidateSet.commands

    def commands(self, plan):
        written = real(self, plan)
        if plan.capacitors:
            written.alterations.append(Alteration(("vsource.source.pu=0.93",), ("vsource.source.pu=1",), "Planted"))
        return written

    monkeypatch.setattr(CandidateSet, "commands", commands)
    monkeypatch.setattr("harness.planning.engines.choice.check_against_opendss", lambda *_: 0.0)
    study = QUICK | {"rules": {"prefer": "least annual cost"}}
    result = harness.optimize(master, study=study, measures="settings,taps,capacitors")
    assert "so another is chosen" in "".join(result.warnings) and "made again" not in "".join(result.warnings)
    assert result.feasible and result.plan.measures and not result.plan.capacitors
    assert through(master, saved(result, tmp_path))["hours_outside"] == 0
    for option in result.details.choices.options:
        (tmp_path / "option.dss").write_bytes(option.plan_dss)
        assert option.feasible == (through(master, tmp_path / "option.dss")["hours_outside"] == 0)


@pytest.mark.slow
def test_an_error_that_hits_every_plan_has_the_search_made_again_in_opendss(write, monkeypatch, tmp_path):
    master = write(short(TINY, source_pu=0.99))
    overrate_banks(monkeypatch, 4)
    monkeypatch.setattr("harness.planning.engines.choice.check_against_opendss", lambda *_: 0.0)
    result = harness.optimize(master, study=QUICK | {"search": {"effort": 0.1, "runners_up": 0}}, measures="capacitors")
    assert "made again in OpenDSS" in "".join(result.warnings) and result.engine == "opendss"
    assert result.feasible and through(master, saved(result, tmp_path))["hours_outside"] == 0


def test_the_cross_check_of_a_planning_study_catches_a_wrong_model_before_the_search(write, monkeypatch, tmp_path):
    master = write(short(TINY, source_pu=0.99))
    overrate_banks(monkeypatch, 4)
    result = harness.optimize(master, study=QUICK | {"search": {"effort": 0.1, "runners_up": 0}}, measures="capacitors")
    assert "on a trial plan" in "".join(result.warnings) and "made again" not in "".join(result.warnings)
    assert result.engine == "opendss" and through(master, saved(result, tmp_path))["hours_outside"] == 0


def test_once_zbus_is_rejected_its_runs_of_the_base_case_no_longer_count(write, monkeypatch):
    """zbus is made blind to the margin, with which alone this feeder is outside its limits."""
    master, real = write(TINY), Drivers.multipliers
    v_min, with_margin = (plain(master, None, [f"set loadmult={load}"])["v_min"] for load in (1, 1.02))

    def reject(*_):
        raise Disagreement("planted")

    monkeypatch.setattr(Drivers, "multipliers", lambda self, steps, growth=1.0, *more: real(self, steps, 1.0, *more))
    monkeypatch.setattr("harness.planning.engines.choice.check_against_opendss", reject)
    study = QUICK | {"search": {"effort": 0.1, "runners_up": 0}}
    result = harness.optimize(master, study=study, measures="regulators", v_min=(v_min + with_margin) / 2)
    assert result.feasible and result.plan.regulators


def test_a_fixed_study_that_zbus_misled_is_searched_again_in_opendss(write, monkeypatch, tmp_path):
    master = write(short(TINY, source_pu=0.99))
    overrate_banks(monkeypatch, 4)
    monkeypatch.setattr("harness.planning.engines.choice.check_against_opendss", lambda *_: 0.0)
    monkeypatch.setattr("harness.planning.confirmation.at_levels.reserves", lambda searched: [])
    result = harness.optimize(
        master, regulators=0, capacitors=1, objective="cost", study={"cost": {"energy_per_kwh": 0}}
    )
    assert "made again in OpenDSS" in "".join(result.warnings) and result.engine == "opendss"
    assert result.feasible and plain(master, saved(result, tmp_path))["v_min"] >= 0.95


def test_a_fixed_study_whose_year_is_overruled_leaves_each_measure_out_in_opendss(write, monkeypatch, tmp_path):
    master = write(short(tiny(SHAPED)))
    monkeypatch.setattr("harness.model.time.drivers._from_shape", lambda shape, hours, *_: (0.5 + 0 * hours,) * 2)
    result = harness.optimize(master, capacitors=1, regulators=0, out=tmp_path / "out")
    engines = record(result.out)["figures_from"]
    assert result.engine == "zbus" and set(engines.values()) == {"opendss"} and "without_it" in engines
    theirs = through(master, result.out / "plan.dss", 24)
    assert result.details.year.after.run.totals().losses_kwh == pytest.approx(365 * theirs["losses_kwh"], rel=1e-4)
    more_kw = plain(master)["losses_kw"] - plain(master, result.out / "plan.dss")["losses_kw"]
    assert result.details.work[0].without.more_losses_kwh == pytest.approx(
        result.details.levels[0].level.hours * more_kw, rel=1e-4
    )


def test_the_losses_without_a_measure_are_a_years_when_the_shapes_are_longer(write):
    long_shape = "New Loadshape.years npts=4 interval=4380 mult=[0.6 0.7 0.6 0.7]\nBatchedit Load..* yearly=years"
    master = write(short(tiny(long_shape)))
    study = QUICK | {
        "year": {"step_hours": 4380},
        "rules": {"prefer": "least annual cost"},
        "cost": {"energy_per_kwh": 1},
    }
    result = harness.optimize(master, study=study, measures="capacitors")
    assert result.details.year.after.run.totals().hours == 17_520
    assert " kWh a year, worth" in work_order(result)["without_it"][0]


def test_a_plan_with_fixes_to_services_is_verified_again_with_them(write, monkeypatch, tmp_path):
    master, real = write(town(SOUND + WEAK)), YearRunner.with_edits

    def with_edits(self, branches, commands):
        """zbus is not told of the last fix's commands, and takes that service to be still outside its limits."""
        return real(self, branches, commands[:-1])

    monkeypatch.setattr(YearRunner, "with_edits", with_edits)
    result = harness.optimize(master, study=FIXES_ONLY, threads=1)
    assert result.details.year.after.overruled and result.details.verified_by == "opendss"
    fixed = a_day(master, saved(result, tmp_path), growth=MARGIN)
    assert {name: problem.voltage_cured for name, problem in by_name(result).items()} == {
        name: fixed[name]["within"] for name in ("home", "mill", "farm")
    }
    assert result.feasible == all(service["within"] for service in fixed.values())
