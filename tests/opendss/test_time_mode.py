"""Which shape each element follows. The loads are of constant power, so the source's kW are known by hand."""

import re
from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.model.plans.commands import Commands
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Batch
from harness.model.time.year_run import RunSpec
from harness.opendss.feeder import Feeder
from harness.opendss.worker.year_steps import TimeBlock
from harness.planning.inputs.feeder_files import read_model
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.year_source import model_year
from harness.planning.thread_pools import thread_pool
from harness.study.load_tables import YearSettings
from harness.study.loading import resolve
from tests.years import runner_of

STIFF = """new circuit.t basekv=12.47 bus1=s mvasc3=1e5 mvasc1=1e5
new line.l bus1=s bus2=b r1=0.001 x1=0.001 r0=0.001 x0=0.001 c1=0 c0=0
new loadshape.y npts=2 interval=1 mult=[0.1 0.9]
new loadshape.d npts=2 interval=1 mult=[0.2 0.8]
new loadshape.u npts=2 interval=1 mult=[0.3 0.7]
new load.x bus1=b kv=12.47 kw=1000 pf=1 {}
set voltagebases=[12.47]
calcvoltagebases
"""
TWO_DAYS = {"format_version": 2, "year": {"hours": 48}}


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
@pytest.mark.parametrize(
    ("settings", "first_kw", "warning"),
    [
        ("yearly=y daily=d duty=u", 100, None),
        ("daily=d duty=u", 200, None),
        ("duty=u", 300, "sets no time mode.*run in duty mode.*yearly mode would keep it constant"),
        ("yearly=y daily=d\nset mode=daily", 200, "follows 'd' and not its yearly shape 'y'"),
        ("daily=d duty=u\nset mode=time loadshapeclass=duty", 300, None),
        ("yearly=y\nset mode=duty", 100, "follows its yearly shape 'y'.*OpenDSS itself would keep it constant"),
        ("daily=d daily=u", 300, "yearly mode would have it follow 'd'"),
        ("daily=d daily=u\nset mode=yearly", 200, "its first daily shape"),
        ("daily=d status=exempt\nset loadmult=0.5", 200, "Yearly mode would apply loadmult to exempt loads"),
        ("daily=d status=exempt\nset loadmult=0.5 mode=yearly", 100, None),
        ("daily=d\nset %growth=10 year=3", 242, None),
    ],
)
def test_the_shape_that_a_load_follows(write, settings, first_kw, warning, engine):
    outcome = harness.simulate(write(STIFF.format(settings)), study=TWO_DAYS, engine=engine, threads=1)
    assert outcome.engine == engine and outcome.steps["source_kw"][0] == pytest.approx(first_kw, abs=0.1)
    assert re.search(warning, "".join(outcome.warnings)) if warning else not outcome.warnings


def first_kw(master, growth=1.0, step=0):
    """Of one step by itself: in OpenDSS, and in zbus."""
    with Feeder(read_model(master, None).script) as feeder, thread_pool(1) as pool:
        year = model_year(feeder.network, YearSettings(hours=48))
        limits = resolve_limits(feeder.network, EditSites(), resolve(None, {}).limits)
        spec, years = replace(RunSpec.plain(year, limits), growth=growth), runner_of(feeder, "zbus", year, pool)
        theirs = feeder.opendss.year_steps(Commands(), spec, [TimeBlock(np.array([step]), start={})]).run
        return [run.by_step.source_kw[0] for run in (theirs, years.run(Batch.bare(), spec, np.array([step])))]


def test_the_margin_reaches_an_exempt_load_in_daily_mode(write):
    master = write(STIFF.format("daily=d status=exempt\nset loadmult=0.5 mode=daily"))
    assert first_kw(master, growth=1.5) == pytest.approx([300, 300], abs=0.1)


@pytest.mark.parametrize(("step", "kw"), [(2, 200), (15, 800 - 30)])
def test_an_inverter_between_cut_out_and_cut_in_stays_as_it_was(write, step, kw):
    sun = "new loadshape.sun npts=24 interval=1 mult=[0 .3 .3 .9" + " .3" * 20 + "]"
    pv = "new pvsystem.p bus1=b kv=12.47 kva=100 pmpp=100 daily=sun %cutin=50 %cutout=10"
    assert first_kw(write(STIFF.format(f"daily=d\n{sun}\n{pv}")), step=step) == pytest.approx([kw, kw], abs=0.1)


def test_a_curve_may_be_given_as_points(write):
    pv = "new xycurve.e npts=2 points=[0,0.5 1,0.9]\nnew pvsystem.p bus1=b kv=12.47 kva=200 pmpp=100 effcurve=e"
    assert first_kw(write(STIFF.format(f"daily=d\n{pv}"))) == pytest.approx([200 - 70] * 2, abs=0.1)


def test_the_powers_balance_with_a_generator_that_holds_its_voltage(write):
    unit = "new generator.g bus1=b kv=12.47 kw=600 model=3 vpu=0.9 maxkvar=200 minkvar=-200 daily=u"
    master = write(STIFF.format(f"daily=d\n{unit}\nedit line.l x1=3 x0=3"))
    step = harness.simulate(master, study=TWO_DAYS, engine="opendss", threads=1).steps.iloc[0]
    line_kvar = 3 * (20**2 + 200**2) / 12.47**2 / 1e3
    assert (step["source_kw"], step["source_kvar"]) == pytest.approx((200 - 180, 200 + line_kvar), abs=0.1)


def test_a_unit_between_two_phases_gives_a_third_as_an_impedance(write):
    unit = "new generator.g phases=1 bus1=b.1.2 conn=delta kv=12.47 kw=300 pf=1 model=2"
    assert first_kw(write(STIFF.format(f"daily=d\n{unit}"))) == pytest.approx([200 - 100] * 2, abs=0.1)
