"""What a line or a transformer is rated for: by season, by winding, and whether the model states it."""

import math

import numpy as np
import pytest

import harness
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Batch, Level
from harness.opendss.engine import OpenDSSEngine
from harness.solvers.zbus import Solver, ZbusEngine
from tests.oracle import session
from tests.support import opened, saved, tiny

ENGINES = pytest.mark.parametrize("engine", ["zbus", "opendss"])
QUICK = {"format_version": 2, "search": {"effort": 0.2, "runners_up": 0}}


def written(tmp_path, text):
    (tmp_path / "Master.dss").write_text(text, encoding="utf-8")
    return tmp_path / "Master.dss"


def amps(dss, element, terminal):
    dss.Circuit.SetActiveElement(element)
    own = dss.CktElement
    return max(np.reshape(own.CurrentsMagAng()[::2], (own.NumTerminals(), -1))[terminal - 1, : own.NumPhases()])


def peak_loading(outcome, name):
    return outcome.details.confirmed.run.extremes.branch_loading[outcome.details.network.branch_index[name]]


def seasonal(months, more=""):
    """A year of twelve steps. The line is rated 300 A, and 200 A in the middle of the year."""
    return f"""\
new circuit.t basekv=12.47 pu=1.03 bus1=s mvasc3=2000 mvasc1=2000
new loadshape.year npts=12 interval=730 mult={months}
new xycurve.season npts=6 xarray=[0 3000 3001 6000 6001 8760] yarray=[0 0 1 1 0 0]
new linecode.oh nphases=3 r1=0.4 x1=0.4 r0=0.8 x0=1.2 c1=0 c0=0 units=km normamps=300 seasons=2 ratings=[300 200]
new transformer.t buses=[s a] kvs=[12.47 12.47] kvas=[8000 8000] xhl=1 seasons=2 ratings=[9000 7000]
new line.l bus1=a bus2=b linecode=oh length=1 units=km
new load.l bus1=b kv=12.47 kw=5200 pf=0.95 yearly=year
{more}
set voltagebases=[12.47]
calcvoltagebases
set seasonrating=true seasonsignal=season
"""


WINTER_PEAK = [1, 0.9, 0.7, 0.6, 0.6, 0.7, 0.7, 0.6, 0.6, 0.7, 0.9, 1]


def monthly_in_opendss(master, plan=None):
    """[month] OpenDSS's own loading of each element, which follows the seasons while they are on."""
    dss, found = session(master, plan), []
    dss("set mode=yearly stepsize=730h number=1 hour=0")
    for _ in range(12):
        dss.Solution.Solve()
        found.append(np.array(dss.PDElements.AllPctNorm(False)) / 100)
    return dict(zip(map(str.lower, dss.PDElements.AllNames()), np.array(found).T, strict=True))


@ENGINES
def test_each_step_is_judged_by_the_rating_of_its_own_season(tmp_path, engine):
    master = written(tmp_path, seasonal(WINTER_PEAK))
    outcome, expected = harness.simulate(master, engine=engine), monthly_in_opendss(master)
    assert 0.85 < expected["line.l"].max() < 1  # though the winter's peak is far over the summer's rating
    for name, by_month in expected.items():
        assert peak_loading(outcome, name) == pytest.approx(by_month.max(), rel=1e-3)
    assert not any("overload" in warning.lower() for warning in outcome.warnings)


def test_the_engines_agree_on_the_season_of_a_single_hour(tmp_path):
    master = written(tmp_path, seasonal(WINTER_PEAK))
    expected = monthly_in_opendss(master)
    with opened(master) as bench:
        network = bench.feeder.network
        solver = Solver(network, bench.feeder.opendss.varying_circuit(), EditSites(), False, Level())
        for month in (1, 6):
            level = Level(hour=730.0 * month)
            for engine in (ZbusEngine(solver, level), OpenDSSEngine(bench.feeder, level, False)):
                loading = engine.solve(Batch.bare(), loading=True).loading[0]
                assert loading == pytest.approx([expected[b.full_name][month - 1] for b in network.branches], rel=1e-3)


@pytest.mark.parametrize("engine", ["zbus", pytest.param("opendss", marks=pytest.mark.slow)])
def test_a_conductor_for_a_summer_overload_carries_the_winter_peak_too(tmp_path, engine):
    """Summer needs 220 A and winter 250, so the size of 240 A will not do."""
    master = written(tmp_path, seasonal([1, 0.9, 0.7, 0.6, 0.6, 0.88, 0.7, 0.6, 0.6, 0.7, 0.9, 1]))
    size = {"r1": 0.2, "x1": 0.4, "r0": 0.5, "x0": 1.2}
    sizes = [size | {"name": f"a{amps}", "amps": amps, "price_per_km": 100.0 * amps} for amps in (240, 320, 500)]
    study = QUICK | {"conductors": {"catalogue": sizes}}
    result = harness.optimize(master, study=study, measures="conductors", engine=engine)
    assert result.feasible and [measure.conductor for measure in result.plan.measures] == ["a320"]
    after = monthly_in_opendss(master, saved(result, tmp_path))["line.l"].max()
    assert result.loading.set_index("element")["after"]["line.l"] == pytest.approx(after, rel=1e-3)


WINDINGS = {
    # A centre-tapped unit as OpenDSS's manual writes it: each half is given 25 kVA, and is wound for 12.5.
    "half": (
        "phases=1 windings=3 buses=[west.1 x.1.0 x.0.2] kvs=[7.2 0.12 0.12] kvas=[25 25 25] xhl=2 xht=2 xlt=1.3",
        "phases=1 bus1=x.2 kv=0.12 kw=18",
        (3, 1.1 * 12.5 / 0.12),
    ),
    "one phase of a wye behind a delta": (
        "buses=[west x] conns=[delta wye] kvs=[12.47 0.48] kvas=[150 150] xhl=2",
        "phases=1 bus1=x.2 kv=0.277 kw=70",
        (2, 1.1 * 150 / 0.48 / math.sqrt(3)),
    ),
    "a smaller second winding": (
        "buses=[west x] kvs=[12.47 0.48] kvas=[150 100] xhl=2",
        "bus1=x kv=0.48 kw=130",
        (2, 1.1 * 100 / 0.48 / math.sqrt(3)),
    ),
}


@pytest.mark.parametrize("case", WINDINGS)
@pytest.mark.parametrize("regulated", [False, True])
def test_every_winding_is_rated(tmp_path, case, regulated):
    unit, load, (terminal, rating) = WINDINGS[case]
    control = [
        f"new regcontrol.t transformer=t winding={terminal} vreg=124 band=1 ptratio={1 if terminal == 3 else 2.31}"
    ]
    text = tiny(f"new transformer.t {unit}", f"new load.x {load} pf=1", *control * regulated)
    master = written(tmp_path, text.replace("[12.47]", "[12.47 0.48 0.208]"))
    expected = amps(session(master), "transformer.t", terminal) / rating
    with opened(master) as bench:
        k = bench.feeder.network.branch_index["transformer.t"]
        for engine in (bench.zbus(), bench.opendss()):
            assert engine.solve(Batch.bare(), loading=True).loading[0, k] == pytest.approx(expected, rel=1e-4)
    assert expected > 1.05


def test_a_rating_that_equals_the_default_counts_wherever_it_is_stated(tmp_path):
    wire = "gmr=0.0244 diam=0.72 rac=0.306 runits=mi radunits=in gmrunits=ft"
    place = "nconds=1 nphases=1 cond=1 x=0 h=28 units=ft"
    stated = {
        "own": "normamps=400",
        "after_code": "linecode=c normamps=400 emergamps=600",
        "short": "linecode=c norm = 400.0 emerg=500",
        "continued": "linecode=c\n~ normamps=400 emergamps=500",
        "edited": "linecode=c\nline.edited.normamps=400",
        "batch_1": "linecode=c\nbatchedit line.batch_.* normamps=400 emergamps=500",
        "code": "linecode=rated",
        "copy": "like=code",
        "wire": "geometry=of_rated_wire",
        "geometry": "geometry=rated",
        "spaced": "phases=1 spacing=one wires=[rated]",
    }
    default = {
        "bare": "",
        "plain": "linecode=c",
        "emergency": "linecode=c emergamps=500",
        "lost": "normamps=250 linecode=c",
    }
    text = tiny(
        "new linecode.rated nphases=3 r1=0.2 normamps=400",
        f"new wiredata.rated {wire} normamps=400",
        f"new wiredata.bare {wire}",
        f"new linegeometry.of_rated_wire {place} wire=rated",
        f"new linegeometry.rated {place} wire=bare normamps=400",
        "new linespacing.one nconds=1 nphases=1 x=[0] h=[28] units=ft",
        *(
            f"new line.{name} {given}\nedit line.{name} bus1=west bus2={name}"
            for name, given in (stated | default).items()
        ),
        "new xfmrcode.sized kvs=[12.47 4.16] kvas=[1000 1000]",
        "new xfmrcode.unsized kvs=[12.47 4.16]",
        *(f"new transformer.{code} buses=[west {code}] xfmrcode={code}" for code in ("sized", "unsized")),
    )
    with opened(written(tmp_path, text.replace("[12.47]", "[12.47 4.16]"))) as bench:
        found = {branch.name for branch in bench.feeder.network.branches if branch.stated_rating}
    assert found == {*stated, "sized"}
