"""Errors are planted in zbus's year. OpenDSS's check must catch each, by a sample as well as by the whole year."""

import json
from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.model.time.drivers import Drivers
from harness.planning.confirmation import year_sample
from harness.planning.confirmation.year_differences import SECOND_SOLUTION, TAP_APART
from harness.planning.engines import year_runner as years
from tests.commands.test_simulate import BANK, REGULATOR, assert_matches, for_hours
from tests.oracle import through
from tests.support import tiny

HOURS, RARE = 600, 340  # the rare hour has a middling load, so that no output draws the sample to it


def shape(name, p, q=None):
    kvar = "" if q is None else f" qmult=[{' '.join(f'{value:.4f}' for value in q)}]"
    return f"New Loadshape.{name} npts={len(p)} interval=1 mult=[{' '.join(f'{value:.4f}' for value in p)}]{kvar}"


def wave(seed=0):
    values = (
        0.65 + 0.25 * np.sin(np.arange(HOURS) * np.pi / 12) + np.random.default_rng(seed).uniform(-0.05, 0.05, HOURS)
    )
    values[RARE] = 0.65
    return values


def feeder(*more):
    return tiny(shape("main", wave()), "Batchedit Load..* yearly=main", *more)


@pytest.fixture(params=["sample", "whole year"])
def extent(request, monkeypatch):
    if request.param == "sample":
        monkeypatch.setattr(year_sample, "_WHOLE_YEAR_WORK", 0)
    return request.param


def plant(monkeypatch, spoil):
    """`spoil` changes zbus's run in place."""
    real = years.run_year

    def spoilt(*arguments):
        spoil(run := real(*arguments))
        return run

    monkeypatch.setattr(years, "run_year", spoilt)


def assert_overruled(master, why):
    found = harness.simulate(master, study=for_hours(HOURS), threads=1)
    assert found.engine == "opendss" and why in "".join(found.warnings) and found.details.confirmed.refuted
    assert_matches(found.totals, through(master, None, HOURS))


def test_a_right_year_is_borne_out_and_the_result_says_how(write, extent, tmp_path):
    master = write(feeder(REGULATOR, f"{BANK} type=kvar onsetting=550 offsetting=-200"))
    found = harness.simulate(master, study=for_hours(HOURS), threads=1, out=tmp_path / "out")
    checked = json.loads((tmp_path / "out" / "result.json").read_bytes())["figures"]["confirmed_by_opendss"]
    assert found.engine == "zbus" and not checked["explained"] and checked["losses_error_kw"] < 0.01
    if extent == "sample":
        assert checked["steps"] < 50 and checked["regimes_covered"] == checked["regimes"] > 4
    else:
        assert checked["steps"] == HOURS and "every step too" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("p, q", [(0.0, 0.5), (-0.3, 0.5), (0.5, 0.0), (0.5, -0.3), (1.5, 0.5), (0.5, 0.05)])
def test_an_error_in_one_rare_hour_of_one_shape_is_caught(write, monkeypatch, extent, p, q):
    kw, kvar = wave(1), wave(2)
    kw[RARE], kvar[RARE] = p, q
    master = write(feeder(shape("odd", kw, kvar), "New Load.odd bus1=west kv=12.47 kw=100 kvar=60 yearly=odd"))
    real = Drivers.multipliers

    def misread(self, steps, *more):
        multipliers = real(self, steps, *more)
        multipliers[np.ix_(steps.hour == RARE + 1, [driver.shape == "odd" for driver in self.drivers])] += 0.3
        return multipliers

    monkeypatch.setattr(Drivers, "multipliers", misread)
    assert_overruled(master, "at day 15, 05:00")


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("figure", ["v_min", "loading", "losses_kw"])
def test_a_value_that_is_not_finite_never_passes(write, monkeypatch, extent, figure, value):
    plant(monkeypatch, lambda run: getattr(run.by_step, figure).put(RARE, value))
    assert_overruled(write(feeder()), "not a finite number")


@pytest.mark.parametrize(
    "figure, error", [("v_max", 0.087), ("v_min", 0.002), ("loading", 0.02), ("source_kvar", 40), ("losses_kw", 3)]
)
def test_one_difference_among_many_steps_that_agree_is_caught(write, monkeypatch, extent, figure, error):
    peak = int(wave().argmax())
    plant(monkeypatch, lambda run: np.add.at(getattr(run.by_step, figure), peak, error))
    assert_overruled(write(feeder(REGULATOR)), f"{figure} is")


def test_a_slight_difference_gives_opendss_the_year_without_refuting_zbus(write, monkeypatch, extent):
    plant(monkeypatch, lambda run: np.add.at(run.by_step.v_max, int(wave().argmin()), 2e-4))
    found = harness.simulate(write(feeder()), study=for_hours(HOURS), threads=1)
    assert found.engine == "opendss" and not found.details.confirmed.refuted


def test_an_inverter_between_its_cut_out_and_its_cut_in_is_no_difference(write, extent):
    unit = "New PVSystem.p bus1=south kv=12.47 kva=900 pmpp=900 %cutin=80 %cutout=50 yearly=sun vminpu=0.7"
    found = harness.simulate(write(feeder(shape("sun", wave(1)), unit)), study=for_hours(HOURS), threads=1)
    assert found.engine == "zbus" and not found.details.confirmed.confirmation.explained


def test_a_wrong_extreme_of_a_branch_that_is_never_the_worst_is_caught(write, monkeypatch, extent):
    plant(monkeypatch, lambda run: np.multiply.at(run.extremes.branch_loading, 3, 0.5))
    assert_overruled(write(feeder()), "a branch's loading")


def misread_controls(monkeypatch, field, **changes):
    """zbus gets other settings than the model's, for its `field` of controls."""
    real = years.year_solver

    def factored(feeder, circuit, *more):
        controls = tuple(replace(control, **changes) for control in getattr(circuit, field))
        return real(feeder, replace(circuit, **{field: controls}), *more)

    monkeypatch.setattr(years, "year_solver", factored)


def test_a_bank_that_switches_early_is_no_second_solution(write, monkeypatch, extent):
    misread_controls(monkeypatch, "bank_controls", on=450.0)
    assert_overruled(write(feeder(f"{BANK} type=kvar onsetting=550 offsetting=-200")), "does not bear out")


def test_a_tap_that_rests_a_step_apart_in_its_band_is_reported(write, monkeypatch, extent):
    misread_controls(monkeypatch, "tap_controls", band_v=1.47)  # and so it now and then moves an hour early
    master = write(feeder(REGULATOR))
    found = harness.simulate(master, study=for_hours(HOURS), threads=1)
    confirmed = found.details.confirmed
    assert not confirmed.refuted and not found.warnings
    if extent == "sample":
        assert found.engine == "zbus" and TAP_APART in [own.cause for own in confirmed.confirmation.explained]
    else:
        assert found.engine == "opendss" and TAP_APART in confirmed.overruled
        assert_matches(found.totals, through(master, None, HOURS))


def test_a_second_solution_is_shown_by_opendss_and_reported(write, monkeypatch, tmp_path):
    """In one hour, a CVR load is just at its vminpu. The sample reaches that hour from another than the year does."""
    monkeypatch.setattr(year_sample, "_WHOLE_YEAR_WORK", 0)
    load, marker = np.full(HOURS, 0.3), np.ones(HOURS)
    load[RARE - 1 : RARE + 1], load[5], marker[RARE] = (0.95, 0.7), 1.0, 0.0
    lines = [shape("main", load), shape("marker", marker), "Batchedit Load..* yearly=main"]
    lines.append("New Load.marker bus1=west kv=12.47 kw=1 yearly=marker")
    lines.append("Edit Load.b model=4 cvrwatts=2 cvrvars=4 vminpu=0.9325")
    master = write(tiny(*lines))
    found = harness.simulate(master, study=for_hours(HOURS), threads=1, out=tmp_path / "out")
    (explained,) = found.details.confirmed.confirmation.explained
    assert (explained.cause, explained.steps) == (SECOND_SOLUTION, 1) and explained.voltage_error_pu > 1e-3
    assert SECOND_SOLUTION in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_the_regimes_of_many_shapes_are_covered_by_few_steps(write, monkeypatch):
    monkeypatch.setattr(year_sample, "_WHOLE_YEAR_WORK", 0)
    lines = []
    for k in range(150):
        values = wave(k)
        values[np.random.default_rng(k).choice(HOURS, 40)] = 0.0
        values[np.random.default_rng(k + 1000).choice(HOURS, 40)] = 1.0
        lines += [shape(f"s{k}", values), f"New Load.n{k} bus1=west kv=12.47 kw=2 yearly=s{k}"]
    checked = harness.simulate(write(feeder(*lines)), study=for_hours(HOURS), threads=1).details.confirmed.confirmation
    assert checked.regimes_covered == checked.regimes > 300 and checked.steps < 70
