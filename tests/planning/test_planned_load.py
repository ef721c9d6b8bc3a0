"""The load that is planned for: the snapshot against the year, loads with no shape, growth, and the year's length."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import harness
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Batch
from harness.model.time.year import SNAPSHOT
from harness.model.time.year_run import RunSpec
from harness.planning.base_case.snapshot import shown_case
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.own_plan import open_feeder
from harness.planning.inputs.year_source import study_year
from harness.study.schema import Study
from tests.commands.test_simulate import REGULATOR, SHAPED
from tests.oracle import plain, through
from tests.planning.test_repeating_year import ENGINES, year_of
from tests.support import tiny
from tests.years import runner_of

CASES = Path(__file__).parents[1] / "cases"
LOAD = "kv=12.47 vminpu=0.7 vmaxpu=1.3"
DAILY = "New Loadshape.d npts=4 interval=6 mult=[0.4 0.6 1 0.8]"
HOURLY = "New Loadshape.h npts=2 interval=1 mult=[1 2]\nLoad.a.yearly=h"
LEVELS = [{"name": "light", "load": 0.4}, {"name": "heavy", "load": 1.5}]


def shaped(*mult, interval=6):
    values = " ".join(map(str, mult))
    return f"New Loadshape.s npts={len(mult)} interval={interval} mult=[{values}]\nBatchedit Load..* yearly=s"


def mixed(growth=1.0, unshaped=1.0, varying=True):
    """Every kind of load, with each one's size written out. TINY's own three have 2,500 kW and no shape."""
    ranged = growth * unshaped
    lines = [
        *(f"Load.{name}.kw={kw * ranged}" for name, kw in (("a", 900), ("b", 1100), ("c", 500))),
        "New Loadshape.flat npts=2 interval=12 mult=[1.2 1.2] qmult=[0.7 0.7]",
        f"New Loadshape.flat_kw npts=1 useactual=yes mult=[{150 * ranged}] qmult=[{40 * ranged}]",
        f"New Load.flat bus1=south {LOAD} kw={200 * ranged} pf=0.9 yearly=flat",
        f"New Load.flat_kw bus1=south {LOAD} yearly=flat_kw",
        f"New Load.fixed bus1=south {LOAD} kw={170 * growth} pf=0.9 status=fixed yearly=flat",
        f"New Load.exempt bus1=east {LOAD} kw={130 * growth} pf=0.9 status=exempt",
    ]
    if varying:
        lines += [
            DAILY,
            f"New Loadshape.kw npts=2 interval=12 useactual=yes mult=[{50 * growth} {90 * growth}]",
            f"New Load.daily bus1=south {LOAD} kw={300 * growth} pf=0.9 yearly=d",
            f"New Load.kw bus1=south {LOAD} yearly=kw pf=1",
        ]
    return tiny(*lines, "Set loadmult=0.8")


def run(master, engine, growth, year=None, **study):
    study = Study(format_version=2, **study)
    with open_feeder(master, None, Study())[1] as feeder, ThreadPoolExecutor(1) as pool:
        years = runner_of(feeder, engine, year := year or study_year(feeder, study), pool)
        spec = RunSpec.plain(year, resolve_limits(feeder.network, EditSites(), study.limits))
        return years.run(Batch.bare(), replace(spec, growth=growth))


@pytest.mark.parametrize("engine", ENGINES)
def test_the_range_scales_only_unshaped_loads_and_growth_scales_all(write, engine):
    found = run(write(mixed()), engine, 1.2)
    assert found.year.demand.unshaped_ranged and found.year.hours.sum() == pytest.approx(8760)
    for point, share in ((0, 0.3), (10, 0.5), (35, 1.0)):
        expected = through(write(mixed(1.2, share), "sized.dss"), None, 24)["v_min_by_step"]
        assert found.by_step.v_min[24 * point :][:24] == pytest.approx(expected, abs=1e-5)
    assert found.year.when(24 * 10 + 2) == "day 1, 03:00, loads with no shape at 50 %"


@pytest.mark.parametrize("engine", ENGINES)
def test_flat_shapes_size_the_loads_of_an_assumed_range(write, engine):
    found = run(write(mixed(varying=False)), engine, 1.2)
    assert found.year.source == "range" and len(found.year.distinct_steps) == 36
    for step, share in ((0, 0.3), (35, 1.0), (61, 0.5)):
        expected = through(write(mixed(1.2, share, varying=False), "sized.dss"), None, 1)["v_min"]
        assert found.by_step.v_min[step] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_growth_reaches_fixed_and_exempt_loads_in_a_snapshot_and_in_a_profile(write, engine):
    master, grown = write(mixed()), write(mixed(1.3), "sized.dss")
    assert run(master, engine, 1.3, SNAPSHOT).by_step.v_min == pytest.approx(plain(grown)["v_min"], abs=1e-5)
    expected = plain(grown, None, ["load.exempt.status=variable", "set loadmult=0.6"])["v_min"]
    found = run(master, engine, 1.3, profile={"load": [0.6, 0.9]})
    assert found.by_step.v_min[0] == pytest.approx(expected, abs=1e-5)


def test_the_two_loads_and_each_customers_peak_are_as_worked_by_hand(write):
    with open_feeder(write(mixed()), None, Study())[1] as feeder:
        demand, customers = study_year(feeder, Study(format_version=2)).demand, feeder.network.customers
    unshaped_kw = 0.8 * (2500 + 1.2 * 200) + 150
    assert demand.snapshot_kw == pytest.approx(0.8 * (2500 + 200 + 150 + 300 + 90) + 170 + 130)
    assert demand.peak_kw == pytest.approx(unshaped_kw + 170 + 0.8 * (130 + 300) + 90)
    assert demand.unshaped_share == pytest.approx(unshaped_kw / demand.peak_kw)
    assert [load.peak_kw for load in customers] == pytest.approx([900, 1100, 500, 240, 150, 170, 130, 300, 90])


@pytest.mark.parametrize(
    ("lines", "study", "judged"),
    [
        ([shaped(0.5, 0.9)], {}, True),
        ([shaped(0.5, 0.85)], {}, False),  # the snapshot is 18 % above the peak
        ([shaped(0.5, 1.17)], {}, True),
        ([shaped(0.5, 1.2)], {}, False),
        ([shaped(0.5, 0.6)], {"year": {"snapshot": "judge"}}, True),
        ([], {"year": {"snapshot": "ignore"}}, False),
        ([], {"levels": LEVELS}, True),
        ([shaped(1)], {"levels": LEVELS}, True),
        ([shaped(0.5, 1)], {"levels": LEVELS}, False),
    ],
)
def test_the_snapshot_is_judged_where_it_may_be_the_design_peak(write, lines, study, judged):
    with open_feeder(write(tiny(*lines)), None, Study())[1] as feeder:
        assert study_year(feeder, Study(format_version=2, **study)).demand.snapshot_judged == judged


@pytest.mark.parametrize(("kw", "share", "ranged"), [(250, 0, False), (500, 1 / 6, False), (2500, 0.5, True)])
def test_loads_with_no_shape_are_told_of_from_a_tenth_and_ranged_from_half(write, caplog, kw, share, ranged):
    demand = year_of(write(tiny(SHAPED, f"New Load.bare bus1=north {LOAD} kw={kw}"))).demand
    assert (demand.unshaped_share, demand.unshaped_ranged) == (pytest.approx(share), ranged)
    assert ("kept constant" in caplog.text) == (share > 0 and not ranged)


def test_a_long_fine_shape_leaves_room_for_three_points_of_the_range(write):
    quarters = write("\n".join(str(k % 7 / 7) for k in range(35040)), "quarters.csv").name
    shape = f"New Loadshape.q npts=35040 minterval=15 mult=(file={quarters})"
    year = year_of(write(tiny(shape, "Load.c.yearly=q")))
    assert (year.step_h, len(year), np.unique(year.steps.load)[[0, -1]].tolist()) == (1, 4 * 8760, [0.3, 1])
    assert "loadshape.q" in year.notes[0]


@pytest.mark.parametrize(
    ("shape", "settings", "step_h", "steps", "hours", "years", "note"),
    [
        (shaped(0.5, 1, interval=4392), {}, 1, 8784, 8784, 1, ""),
        (shaped(0.5, 1, interval=43800), {}, 3, 29200, 87600, 10, "Steps of 3 h are used. "),
        (shaped(0.5, 1, interval=4380), {"step_hours": 0.2}, 0.2, 43800, 8760, 1, "All are run"),
        (shaped(0.5, 1, interval=0.1), {}, 0.1, 40000, 8760, 1, "The first 4,000 hours"),
        (
            f"{shaped(0.5, 1, interval=43800)}\n{HOURLY}",
            {},
            1,
            35040,
            35040,
            4,
            "hours 35,040 to 87,600 of loadshape.s",
        ),
    ],
)
def test_long_shapes_are_run_whole_within_the_cap(write, shape, settings, step_h, steps, hours, years, note):
    year = year_of(write(tiny(shape)), **settings)
    assert (year.step_h, len(year), year.hours.sum(), year.years) == pytest.approx((step_h, steps, hours, years))
    assert note in " ".join(year.notes) and bool(note) == bool(year.notes)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_year_with_controls_starts_from_its_peak_if_the_snapshot_diverges(write, engine):
    def feeder(times):
        loads = (f"Edit Load.{n} kw={kw * times} vminpu=0.5 vlowpu=0.3" for n, kw in (("a", 900), ("b", 1100)))
        return tiny(REGULATOR, shaped(*(m / times for m in (0.4, 0.6, 1, 0.8))), *loads, "Load.c.enabled=no")

    found = harness.simulate(write(feeder(10) + "Solve mode=yearly number=24\n"), engine=engine)
    expected = through(write(feeder(1), "sized.dss"), None, 8760)
    warnings = " ".join(found.warnings)
    assert found.engine == engine and "base case does not converge" in warnings and "is skipped" in warnings
    assert found.steps["v_min"].to_numpy() == pytest.approx(expected["v_min_by_step"], abs=2e-5)
    assert found.totals.tap_moves == expected["tap_moves"] > 0


def test_a_snapshot_that_is_judged_must_converge():
    with open_feeder(CASES / "snapshot_diverges" / "Master.dss", None, Study())[1] as feeder:
        year = study_year(feeder, Study(format_version=2, year={"snapshot": "judge"}))
        with pytest.raises(harness.NotConverged, match="the base case does not converge(?! at level)"):
            shown_case(feeder, year)


def test_solve_leaves_a_snapshot_that_is_not_judged_out_of_the_loading(write, tmp_path):
    scaled = harness.solve(write(tiny(shaped(0.25, 0.5))), out=tmp_path / "out")
    halved = harness.solve(write(tiny("Set loadmult=0.5"), "halved.dss"))
    assert scaled.details.loading == pytest.approx(halved.details.loading, abs=1e-4)
