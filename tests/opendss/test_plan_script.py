import numpy as np
import pytest

import harness
from harness import Capacitor, Plan, Regulator
from tests.oracle import plain, session
from tests.support import RIO, TINY, UNGROUNDED, assert_same, assert_unsolvable, opened, saved, tiny


def magnitudes(dss, bus):
    dss.Circuit.SetActiveBus(bus)
    return np.abs(np.array(dss.Bus.PuVoltage()).view(complex))


@pytest.mark.parametrize("ends", ["bus1=north bus2=east", "bus1=east bus2=north"])
def test_a_regulator_sits_at_the_source_end_with_its_ratio(write, tmp_path, ends):
    master = write(TINY.replace("bus1=north bus2=east", ends) + "SetBusXY north x=0 y=0\nSetBusXY east x=10 y=20\n")
    with opened(master) as bench:
        commands = bench.space.candidate_set.commands(Plan((Regulator("two", 8),)))
        (tmp_path / "plan.dss").write_bytes(bench.feeder.plan_script(commands))
    dss = session(master, tmp_path / "plan.dss")
    assert magnitudes(dss, "north") * 1.05 == pytest.approx(magnitudes(dss, "new_reg1_out"), rel=1e-6)
    assert (dss.Bus.X(), dss.Bus.Y(), dss.Circuit.NumBuses()) == (1, 2, 6)


def test_a_solved_feeder_that_gains_a_bus_does_not_start_from_stray_memory(write, tmp_path):
    master = write(TINY + "Solve\n")
    with opened(master) as bench:
        (tmp_path / "plan.dss").write_bytes(
            bench.feeder.plan_script(bench.space.candidate_set.commands(Plan((Regulator("one", 8),))))
        )
    dss = session(master)
    nodes = dss.Circuit.NumNodes()
    dss(f'redirect "{tmp_path / "plan.dss"}"')
    dss.Solution.BuildYMatrix(2, True)  # the whole matrix, with room for the new nodes
    volts = dss.YMatrix.VVector()
    for k in range(2 * nodes + 2, 2 * dss.Circuit.NumNodes() + 2):
        volts[k] = np.nan
    dss("solve")
    assert dss.Solution.Converged() and np.isfinite(dss.Circuit.AllBusMagPu()).all()


def test_a_bank_is_a_constant_susceptance_of_its_rating(write):
    by_hand = write(tiny("New Capacitor.k bus1=south kv=12.47 kvar=600"), "by_hand.dss")
    assert_same(harness.solve(write(TINY), plan=Plan(capacitors=(Capacitor("SOUTH", 600),))).metrics, plain(by_hand))


def test_devices_do_not_ground_an_ungrounded_feeder(write, tmp_path):
    master = write(UNGROUNDED)
    result = harness.optimize(master, regulators=1, capacitors=1)
    assert set(result.buses["phase"][result.buses["bus"] == "south"]) == {"12", "23", "31"}
    assert_same(result.after, plain(master, saved(result, tmp_path)), ("losses_kw", "power_factor"))
    dss = session(master, saved(result, tmp_path), ["New Fault.f phases=1 bus1=south.1 r=0.01"])
    dss.Circuit.SetActiveElement("fault.f")
    assert dss.CktElement.CurrentsMagAng()[0] < 2  # only line charging; a grounded feeder would give 600 A


def test_new_names_avoid_the_models_own(write, tmp_path):
    master = write(tiny("New Capacitor.new_cap1 bus1=west kv=12.47 kvar=50").replace("east", "new_reg1_out"))
    result = harness.optimize(master, regulators=1, capacitors=1)
    dss = session(master, saved(result, tmp_path))
    assert (dss.Capacitors.Count(), dss.Circuit.NumBuses()) == (2, 6)
    assert_same(result.after, plain(master, saved(result, tmp_path)))


@pytest.mark.parametrize("extra", ["", "New InvControl.i mode=voltvar vvc_curve1=vv"])
def test_a_score_does_not_depend_on_the_plans_before_it(write, extra):
    curve = "New XYcurve.vv npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]"
    with opened(write(f"{RIO.read_text(encoding='utf-8')}{curve}\n{extra}\n")) as bench:
        engine, plans = bench.opendss(), bench.random_plans(30, 0)
        forwards, backwards = engine.solve(plans), engine.solve(plans[::-1])
        assert_unsolvable(bench.feeder, plans, ~forwards.converged)
        assert (forwards.converged == backwards.converged[::-1]).all()
        assert np.abs(forwards.v_pu - backwards.v_pu[::-1]).max() < 1e-7
        for row in np.flatnonzero(forwards.converged)[-5:]:
            fresh = bench.fresh(plans, row)
            assert np.abs(fresh.v_pu[0] - forwards.v_pu[row]).max() < 1e-7


def test_a_plan_that_hunts_leaves_the_controls_working(write):
    control = "New CapControl.k capacitor=k element=Line.three terminal=2 type=voltage ptratio=60 on=114 off=115"
    master = write(tiny("New Capacitor.k bus1=south kv=12.47 kvar=300", control))
    banks = {"count": 1, "bank_kvar": 50, "max_banks": 39, "include": "south"}
    with opened(master, capacitors=banks) as bench:
        plans = bench.space.batch(np.array([[0, size] for size in range(1, 40)]), 0)
        states = bench.opendss().solve(plans)
        assert states.hunting.any() and not states.converged[states.hunting].any()
        last = bench.fresh(plans, -1)
        assert states.v_pu[-1] == pytest.approx(last.v_pu[0], abs=1e-7)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (Plan((Regulator("tow", 3),)), "Did you mean 'two'"),
        (Plan((Regulator("two", 17),)), "taps from -16 to 16"),
        (Plan((Regulator("two", 1), Regulator("two", 2))), "two regulators"),
        (Plan(capacitors=(Capacitor("east", -5),)), "more than 0 kvar"),
    ],
)
def test_a_users_plan_is_checked(write, plan, message):
    with pytest.raises(harness.StudyError, match=message):
        harness.solve(write(TINY), plan=plan)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("New Capacitor.k bus1=soth kv=12.47 kvar=600", "bus 'soth'.*Did you mean 'south'"),
        (TINY, "a circuit of its own"),
    ],
)
def test_a_plan_script_that_does_not_fit_the_feeder_is_refused(write, text, message):
    with pytest.raises(harness.FeederError, match=message):
        harness.solve(write(TINY), plan=write(text, "plan.dss"))
