from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

import harness
from benchmarks import generate
from harness.model.plans.edits import Edits
from harness.model.power_flow.engine import Batch, Level
from harness.opendss.worker.proxy import Proxy
from harness.solvers.gauss_seidel import GaussSeidelEngine, engine
from tests.oracle import plain
from tests.support import RIO, TINY, assert_same, opened, tiny

FOUR_BUS = """\
New Circuit.four bus1=1 basekv=10 r1=0 x1=1 r0=0 x0=1
New Line.a bus1=1 bus2=2 r1=3 x1=4 r0=3 x0=4 c1=0 c0=0
New Line.b bus1=2 bus2=3 r1=6 x1=8 r0=6 x0=8 c1=0 c0=0
New Line.c bus1=4 bus2=3 r1=5 x1=0 r0=5 x0=0 c1=0 c0=0
New Load.d bus1=4 kv=10 kw=100
Set voltagebases=[10]
Calcvoltagebases
"""


def test_the_matrix_matches_a_hand_calculation(write):
    with opened(write(FOUR_BUS)) as bench:
        feeder = bench.feeder
        sites = replace(bench.sites, ratios=tuple(replace(site, x_ohm=2.0) for site in bench.sites.ratios))
        solver = GaussSeidelEngine(
            replace(feeder.network, source_kva=1000.0), feeder.opendss.circuit(Level()), sites, True
        )
        index = {bus.name: k for k, bus in enumerate(feeder.network.buses)}
    # Regulators on line a at tap 16 and on line c at tap -8; 300 kvar at bus 2 and 450 at bus 4.
    regulators = {"ratio_site": np.array([[0, 2]]), "tap": np.array([[[16] * 3, [-8] * 3]])}
    plan = Edits.of(1, **regulators, shunt_site=np.array([[0, 2]]), kvar=np.array([[300.0, 450.0]]))
    y = solver.matrix(plan, 0)[1]
    order = [*(index[name] for name in "1234"), 5, 6]  # then the two new buses; 4 is the slack behind the source
    dense = (csr_array((y.value, y.column, y.start)).toarray() + np.diag(y.diagonal))[np.ix_(order, order)]

    # On 1 MVA and 10 kV the base is 100 ohm. Lines: 12 - 16j, 6 - 8j and 20. The source: -100j.
    # A regulator of 2 ohm at its input has -50j there, -50j / t**2 at its output, and 50j / t between them.
    by_hand = [
        [-150j, 0, 0, 0, 50j / 1.1, 0],
        [0, 18 - 24j + 0.3j, -6 + 8j, 0, -12 + 16j, 0],
        [0, -6 + 8j, 6 - 8j - 50j, 0, 0, 50j / 0.95],
        [0, 0, 0, 20 + 0.45j, 0, -20],
        [50j / 1.1, -12 + 16j, 0, 0, 12 - 16j - 50j / 1.21, 0],
        [0, 0, 50j / 0.95, -20, 0, 20 - 50j / 0.9025],
    ]
    assert dense == pytest.approx(np.array(by_hand), abs=1e-9)


@pytest.mark.parametrize("model", ["la_guayaquil", "baran_wu_33"])
def test_agrees_with_opendss_bare_and_on_200_plans(model):
    (row,) = harness.validate(model, engine="gauss-seidel", samples=200).table.to_dict("records")
    assert row["passed"] and row["random_plans_compared"] == 200
    assert 0 < row["max_voltage_error_pu"] < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_both_engines_agree_with_opendss_on_random_balanced_feeders(write, seed):
    table = harness.validate(write(generate.feeder(seed, 15 + 8 * seed, loops=seed % 3)), samples=10).table
    assert list(table["engine"]) == ["zbus", "gauss-seidel"]
    assert table["passed"].all() and (table["random_plans_compared"] == 10).all()
    assert table["losses_kw"].to_numpy() == pytest.approx(table["opendss_losses_kw"].to_numpy(), rel=1e-5)


@pytest.mark.parametrize("conns", ["wye wye", "delta wye", "delta delta"])
def test_transformers_banks_reactors_and_a_second_source(write, conns):
    master = write(
        tiny(
            f"New Transformer.t buses=[west lv] conns=[{conns}] kvs=[12.47 0.48] kvas=[500 500] xhl=5 %loadloss=1.2",
            "~ %noloadloss=0.3 %imag=1 taps=[0.975 1.0125]",
            "New Load.lv bus1=lv kv=0.48 kw=300 pf=0.9 conn=delta model=5",
            "New Capacitor.wye bus1=east kv=12.47 kvar=300",
            "New Capacitor.delta bus1=north kv=13.2 kvar=200 conn=delta",
            "New Reactor.series bus1=south bus2=far r=0.5 x=9",
            "New Reactor.shunt bus1=far kv=12.47 kvar=100",
            "New Vsource.other bus1=far basekv=12.47 pu=0.97 angle=-1 r1=1 x1=5 r0=1 x0=5",
        ).replace("[12.47]", "[12.47 0.48]")
    )
    assert harness.validate(master, engine="gauss-seidel", samples=5).passed
    assert_same(
        harness.solve(master, engine="gauss-seidel").metrics, plain(master), ("losses_kw", "power_factor"), 1e-5
    )


def test_a_users_own_plan_is_validated_on_both_engines():
    plan = harness.Plan((harness.Regulator("5_6", 8),), (harness.Capacitor("30", 900),))
    table = harness.validate("baran_wu_33", plan=plan, samples=3).table
    assert list(table["engine"]) == ["zbus", "gauss-seidel"] and table["passed"].all()
    assert (table["losses_kw"] < 160).all()  # 202.68 without it


def perturbed(monkeypatch, change):
    def circuit(proxy, level, settable=False):
        whole = proxy._run("circuit", level)
        return replace(whole, elements=(whole.elements[0], change(whole.elements[1]), *whole.elements[2:]))

    monkeypatch.setattr(Proxy, "circuit", circuit, raising=False)


def test_validation_fails_when_one_impedance_differs_on_one_side(write, monkeypatch):
    perturbed(monkeypatch, lambda e: replace(e, nameplate=replace(e.nameplate, z_ohm=e.nameplate.z_ohm * 1.001)))
    outcome = harness.validate(write(TINY), samples=2)
    assert not outcome.passed
    assert dict(zip(outcome.table["engine"], outcome.table["passed"], strict=True)) == {
        "zbus": True,
        "gauss-seidel": False,
    }


def test_it_takes_no_matrix_from_opendss(write, monkeypatch):
    perturbed(monkeypatch, lambda e: replace(e, y=e.y * 1.001))
    table = harness.validate(write(TINY), samples=2).table
    assert dict(zip(table["engine"], table["passed"], strict=True)) == {"zbus": False, "gauss-seidel": True}


def test_auto_leaves_zbus_when_it_disagrees(write, monkeypatch):
    perturbed(monkeypatch, lambda e: replace(e, y=e.y * 1.001))
    result = harness.optimize(write(TINY), capacitors=1, max_banks=2)
    assert result.engine == "opendss" and "differ by" in result.warnings[0]
    assert "differs from OpenDSS" in harness.solve(write(TINY), engine="zbus").warnings[0]


def test_an_unbalanced_feeder_is_refused_by_name(write):
    with pytest.raises(harness.UnsupportedFeeder, match=r"line\.t1 is not.*--engine zbus"):
        harness.solve(RIO, engine="gauss-seidel")
    with pytest.raises(harness.UnsupportedFeeder, match=r"load\.odd"):
        harness.solve(write(tiny("New Load.odd bus1=east.2 phases=1 kv=7.2 kw=10")), engine="gauss-seidel")


def test_acceleration_helps_and_running_out_of_sweeps_is_reported(monkeypatch):
    with opened("baran_wu_33") as bench:
        arguments = bench.feeder.network, bench.feeder.opendss.circuit(Level()), bench.sites, True
    slow, quick = (GaussSeidelEngine(*arguments, alpha).solve(Batch.bare()) for alpha in (1.0, 1.6))
    assert quick.iterations[0] < slow.iterations[0] / 2
    assert quick.losses_kw[0] == pytest.approx(202.68, abs=0.005)  # published
    monkeypatch.setattr(engine, "MAX_SWEEPS", 20)
    with pytest.raises(harness.NotConverged, match="40 iterations"):
        harness.solve("baran_wu_33", engine="gauss-seidel")
