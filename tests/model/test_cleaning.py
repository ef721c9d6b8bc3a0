"""Cleaning, on invented years that are spoiled in known ways."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from harness.model.errors import StudyError
from harness.model.time.cleaning import clean
from harness.model.time.metered_power import metered_power
from harness.study.loading import read_text
from harness.study.meter.reading import read_meter
from tests.meter_years import invented_year, readings_of

FEEDERS = {"houses": {}, "pv": {"pv_kw": 3000}, "plant and EVs": {"plant_kw": 1200, "ev_kw": 700}}
MOVED = {"kw": 1.0, "kvar": 0.4, "amps": 0.05}  # for each kW of a transfer
FAULTS = [  # kind, hours, kW moved
    ("gap", 1, 0), ("gap", 200, 0), ("dropout", 1, 0), ("dropout", 30, 0), ("frozen", 6, 0), ("frozen", 100, 0),
    ("spike", 1, 1200), ("spike", 3, 2500), ("spike", 2, -1000), ("transfer", 30, 1200), ("transfer", 100, -1000),
    ("transfer", 400, 1200),
]  # fmt: skip


def spoil(year, kind, steps, kw=0):
    for quantity, values in year.items():
        held = values[steps.start - 1]
        moved = values[steps] + kw * MOVED[quantity]
        values[steps] = {"gap": np.nan, "dropout": 0, "frozen": held}.get(kind, moved)


def listed(cleaning, quantity="kw"):
    return [(repair.kind, repair.steps) for repair in cleaning.repairs if quantity in repair.quantities]


def test_elm():
    path = Path(__file__).parents[1] / "cases" / "elm" / "metered.csv"  # an invented year
    cleaning = clean(read_meter(path, read_text(path)))
    assert [(r.kind, f"{r.start:%m-%d %H}", f"{r.end:%H}", r.quantities) for r in cleaning.repairs] == [
        ("dropout", "01-21 20", "22", ("kw", "kvar", "amps")),
        ("gap", "02-07 12", "13", ("kw", "kvar", "amps")),
        ("dropout", "05-06 01", "01", ("kw", "kvar", "amps")),
        ("spike", "09-08 01", "02", ("kw",)),
    ]
    assert cleaning.repairs[3].raw["kw"].tolist() == [6659, 6661]
    assert cleaning.repairs[1].bridged["kw"] == pytest.approx([2848, 3039])  # between 2,657 and 3,230
    power = metered_power(cleaning.cleaned, 12.47, 0.9)
    peak = power.kw.argmax()
    assert (power.kw[peak], power.kvar[peak], cleaning.raw.place(peak)) == (4648, 1352, "2025-07-24 17:00 (line 4914)")
    assert power.kw.sum() == pytest.approx(25.39e6, rel=2e-4)
    assert not cleaning.warnings and not power.warnings


@pytest.mark.parametrize("feeder", FEEDERS)
@pytest.mark.parametrize(("seed", "minutes"), [*((seed, 60) for seed in range(10)), (10, 15)])
def test_good_readings_are_left_alone(feeder, seed, minutes):
    year = invented_year(seed, minutes, **FEEDERS[feeder])
    cleaning = clean(readings_of(minutes, **year))
    assert cleaning.repairs == ()
    np.testing.assert_array_equal(cleaning.cleaned.series["kw"], year["kw"])


@pytest.mark.parametrize("seed", range(12))
def test_each_kind_of_fault_is_found_and_bridged(seed):
    true, year, rng = invented_year(seed), invented_year(seed), np.random.default_rng(seed)
    expected = []
    for (kind, hours, kw), month in zip(FAULTS, rng.permutation(12), strict=True):
        first = month * 720 + rng.integers(24, 200)
        spoil(year, kind, slice(first, first + hours), kw)
        expected.append((kind, range(first, first + hours)))
    cleaning = clean(readings_of(**year))
    assert listed(cleaning) == sorted(expected, key=lambda fault: fault[1].start)
    assert cleaning.cleaned.series["kw"].sum() == pytest.approx(true["kw"].sum(), rel=0.01)
    assert cleaning.cleaned.series["kw"].max() <= true["kw"].max()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("feeder", ["pv", "plant and EVs"])
def test_faults_are_found_among_real_swings(feeder, seed):
    year = invented_year(seed, **FEEDERS[feeder])
    faults = [("dropout", 120 * 24 + 11, 3, 0), ("frozen", 4000, 8, 0), ("transfer", 280 * 24 + 21, 120, 1200)]
    for kind, first, hours, kw in faults:
        spoil(year, kind, slice(first, first + hours), kw)
    assert listed(clean(readings_of(**year))) == [(kind, range(first, first + n)) for kind, first, n, _ in faults]


@pytest.mark.parametrize("seed", range(5))
def test_a_flat_night_in_coarse_readings_is_not_frozen(seed):
    kw = (invented_year(seed, noise=0.002)["kw"] / 100).round() * 100
    assert (np.diff(kw) == 0).mean() > 0.2
    assert clean(readings_of(kw=kw)).repairs == ()


def test_a_plant_that_shuts_each_weekend_has_no_dropouts():
    kw = invented_year(1)["kw"] * ((np.arange(8760) // 24 + 2) % 7 < 5)
    assert clean(readings_of(kw=kw)).repairs == ()


def test_one_phase_drops_to_nearly_nothing():
    year = invented_year(1)
    year["amps"][1000:1005, 1] = [1, 0, 2, 1, 1]
    (repair,) = clean(readings_of(**year)).repairs
    assert (repair.kind, repair.steps, repair.quantities, repair.phases) == (
        "dropout",
        range(1000, 1005),
        ("amps",),
        "B",
    )


def test_a_transfer_after_an_outage_with_a_spike_within_it():
    year = invented_year(1)
    spoil(year, "dropout", slice(2000, 2002))
    spoil(year, "transfer", slice(2002, 2200), 1200)
    spoil(year, "spike", slice(2100, 2101), 1500)
    repaired = [step for _, steps in listed(clean(readings_of(**year))) for step in steps]
    assert repaired == list(range(2000, 2200))


def test_spikes_at_the_ends_of_the_file():
    kw = invented_year(1)["kw"]
    kw[:2] += 2500
    kw[-1] += 2500
    assert listed(clean(readings_of(kw=kw))) == [("spike", range(2)), ("spike", range(8759, 8760))]


def test_a_step_that_is_never_undone_is_kept_with_a_warning():
    kw = invented_year(1)["kw"] + 1200 * (np.arange(8760) >= 2400)
    cleaning = clean(readings_of(kw=kw))
    assert cleaning.repairs == ()
    assert "at 2025-04-11 00:00 (line 2402), and no jump" in cleaning.warnings[0]


def test_a_small_step_that_holds_the_peak_is_kept_with_a_warning():
    kw = np.tile(np.linspace(2900, 3000, 24), 60) + np.random.default_rng(1).normal(0, 10, 1440)
    kw[700:760] += 500
    cleaning = clean(readings_of(kw=kw))
    assert cleaning.repairs == ()
    assert "(line 702) and back after" in cleaning.warnings[0]


def test_a_long_gap_is_bridged_from_the_same_weekday():
    week = np.tile(1000 + np.arange(24.0) * 10, 7) + np.repeat([0, 0, 0, -300, -400, 0, 0], 24)
    kw = np.tile(week, 6)
    kw[400:520] = np.nan
    np.testing.assert_allclose(clean(readings_of(kw=kw), enabled=False).cleaned.series["kw"], np.tile(week, 6))


def test_a_power_factor_is_bridged_through_unity():
    cleaning = clean(readings_of(kw=[5, 6, 7, 8, 9], pf=[0.9, 0.9, np.nan, -0.9, -0.9]), enabled=False)
    assert abs(cleaning.cleaned.series["pf"][2]) == pytest.approx(1)


def test_with_cleaning_off_or_a_period_kept_only_gaps_are_bridged():
    year = invented_year(1)
    spoil(year, "gap", slice(100, 102))
    spoil(year, "spike", slice(240, 242), 3000)
    for options in ({"enabled": False}, {"keep": [(datetime(2025, 1, 5), datetime(2025, 1, 12))]}):
        cleaning = clean(readings_of(**year), **options)
        assert listed(cleaning) == [("gap", range(100, 102))]
        assert cleaning.cleaned.series["kw"][240] == year["kw"][240]


@pytest.mark.parametrize(
    ("kind", "steps", "message"),
    [
        ("gap", slice(1, None, 4), r"25.0 % .* \(gap: 2,190\), and at most 20 %"),
        ("gap", slice(24, 24 * 41), r"for 40.0 days, from 2025-01-02 00:00 \(line 26\).*at most 35 days"),
        ("dropout", slice(24, 24 * 250), r"dropout: 5,976.*metered\.clean = false"),
        ("frozen", slice(1, None), "frozen: 8,759"),
        ("gap", slice(0, None), "100.0 %"),
    ],
)
def test_too_much_bad_data_is_refused(kind, steps, message):
    year = invented_year(1)
    spoil(year, kind, steps)
    with pytest.raises(StudyError, match=message):
        clean(readings_of(**year))


def test_a_dead_column_beside_good_kw_is_set_aside():
    cleaning = clean(readings_of(kw=invented_year(1)["kw"], kvar=np.zeros(8760)))
    assert list(cleaning.cleaned.series) == ["kw"] and cleaning.repairs == ()
    assert "kvar are not used" in cleaning.warnings[0]
