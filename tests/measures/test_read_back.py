"""Each edit does in OpenDSS what the work order says, and a plan with one that does not is never handed out."""

from dataclasses import replace

import pytest

import harness
from harness.measures.conductors import line_types
from harness.measures.inverters import commands as inverter_commands
from harness.model.errors import WrongEdit
from harness.model.plans.commands import Alteration, Commands
from harness.model.power_flow.engine import Level
from harness.planning.inputs.candidates import make_candidates
from harness.study.schema import Study
from tests.oracle import session
from tests.support import CASES, opened, saved, tiny


def optimized(case, **more):
    return harness.optimize(CASES / case / "Master.dss", study=CASES / case / "study.toml", **more)


def test_no_edit_adds_energy(tmp_path):
    result = optimized("unequal_kvar_limits")
    (setting,) = result.plan.measures
    assert -1 < setting.power_factor < 0
    for sun in (0.4, 0.6, 0.8):
        dss = session(
            CASES / "unequal_kvar_limits" / "Master.dss", saved(result, tmp_path), [f"pvsystem.p.irradiance={sun}"]
        )
        dss.PVsystems.Name("p")
        assert dss.PVsystems.kW() == pytest.approx(2500 * sun) and dss.PVsystems.kvar() < 0


def test_the_work_order_says_which_way_a_charging_unit_gives_its_kvar(tmp_path):
    result = optimized("storage_pf")
    dss = session(CASES / "storage_pf" / "Master.dss", saved(result, tmp_path))
    dss.Circuit.SetActiveElement("storage.e")
    kw_in, kvar_in = dss.CktElement.TotalPowers()
    assert kw_in > 0 > kvar_in
    assert "giving kvar while charging" in result.plan.measures[0].sentence()


def test_storage_with_unequal_kvar_limits_is_given_no_power_factor(tmp_path):
    text = (CASES / "storage_pf" / "Master.dss").read_text(encoding="utf-8")
    (tmp_path / "Master.dss").write_text(f"{text}edit storage.e kvarmax=600 kvarmaxabs=100\n", encoding="utf-8")
    result = harness.optimize(tmp_path, study=CASES / "storage_pf" / "study.toml")
    assert not result.plan.measures and any("unequal kvarmax" in warning for warning in result.warnings)


def test_a_plan_that_invents_energy_is_refused(monkeypatch):
    monkeypatch.setattr(inverter_commands, "trips_the_other_limit", lambda *_: False)
    with pytest.raises(WrongEdit, match=r"pvsystem\.p runs at 2,\d+ kW when it has only 1,250 kW"):
        optimized("unequal_kvar_limits")


def test_a_plan_with_a_wrong_conductor_is_refused(monkeypatch):
    edit = line_types.Conductor.edit
    monkeypatch.setattr(line_types.Conductor, "edit", lambda *given: edit(*given) + " length=0.1")
    with pytest.raises(WrongEdit, match=r"line\.l2 has length.* = 0\.1"):
        harness.optimize(CASES / "overloaded_span", measures="conductors")


def test_a_plan_with_a_wrong_reactance_is_refused(write):
    """The line is 4 km long, so the catalogue's 0.3 ohms a km come to 1.2."""
    entry = {"name": "heavy", "r1": 0.1, "x1": 0.3, "r0": 0.3, "x0": 1.0, "amps": 700, "price_per_km": 1}
    study = harness.load_study({"format_version": 2, "conductors": {"catalogue": [entry]}})
    with opened(write(tiny())) as bench:
        candidates = make_candidates(bench.feeder, study).by_kind["conductors"]
        line = bench.feeder.network.branch_index["line.two"]
        (right,) = candidates.catalogue.measures_of({line: candidates.catalogue.larger(line)["heavy"]})
        wrong = replace(right, properties=(right.properties[0].replace("x1=0.3", "x1=0.6"),))
        candidates.write([right], plan := Commands(), 0)
        assert bench.feeder.opendss.verify(plan, Level()).converged
        candidates.write([wrong], plan := Commands(), 0)
        with pytest.raises(WrongEdit, match=r"line\.two has reactance = 2\.4, where it should have 1\.2"):
            bench.feeder.opendss.verify(plan, Level())


def altering(element, properties, **promised):
    promises = {element: {key.replace("_", " "): value for key, value in promised.items()}} if promised else {}
    return Commands(alterations=[Alteration((f"edit {element} {properties}",), None, "", promises)])


WRONG = {
    "line.two has ohms = 1.6, where it should have 0.8": altering("line.two", "linecode=c", ohms=0.8),
    "line.two has normamps = 400, where it should have 600": altering("line.two", "linecode=c", normamps=600),
    "line.rated has normamps = 400, where it should have 250": altering("line.rated", "linecode=c"),
    "transformer.t has tap of winding 2 = 1.05, where it should have 1": altering(
        "transformer.t", "kvas=[300 300] wdg=2 tap=1.05", kva_1=300, normamps="*"
    ),
    "transformer.t has kva of winding 1 = 200, where it should have 300": altering(
        "transformer.t", "kvas=[200 200]", kva_1=300, normamps="*"
    ),
    "transformer.t has %r of winding 1 = 1.5, where it should have 0.4": altering(
        "transformer.t", "%rs=[0.4 0.4] %loadloss=3"
    ),
    "regcontrol.t has band = 4, where it should have 2": altering("regcontrol.t", "vreg=122 band=4", vreg=122),
    "pvsystem.p has pf = 0.9, where it should have -0.9": altering("pvsystem.p", "pf=0.9", pf=-0.9),
    "pvsystem.q gives -400 kvar at": altering("pvsystem.q", "pf=-0.9", pf=-0.9),
    "storage.e runs at": altering("storage.e", "pf=-0.9 pfpriority=yes", pf=-0.9),
    "capacitor.new has phases = 3, where it should have 1": Commands(
        elements=[("capacitor.new", "phases=1 like=old bus1=west")]
    ),
}


def test_each_kind_of_wrong_edit_is_refused(tmp_path):
    text = tiny(
        "new line.rated bus1=west bus2=far linecode=c length=1 units=km normamps=250",
        "new transformer.t buses=[far low] kvs=[12.47 12.47] kvas=[150 150]",
        "new regcontrol.t transformer=t winding=2 vreg=120 band=2",
        "new capacitor.old bus1=east kv=12.47 kvar=150",
        "new pvsystem.p bus1=south kv=12.47 kva=500 pmpp=400",
        "new pvsystem.q bus1=south kv=12.47 kva=1000 pmpp=900 kvarmax=50 kvarmaxabs=400",
        "new storage.e bus1=south kv=12.47 kva=1200 kwrated=1000 kwhrated=4000 kvarmax=100 kvarmaxabs=600",
    )
    (tmp_path / "Master.dss").write_text(text, encoding="utf-8")
    with opened(tmp_path / "Master.dss") as bench:
        assert bench.feeder.opendss.verify(altering("transformer.t", "wdg=1 tap=1.025"), Level()).converged
        for said, plan in WRONG.items():
            with pytest.raises(WrongEdit) as refusal:
                bench.feeder.opendss.verify(plan, Level())
            assert said in str(refusal.value)


def test_every_sort_of_conductor_reads_back_as_the_catalogue_has_it(write):
    """Each type, on each line that it fits: by sequence, by matrix and by geometry, in any unit."""
    wire = "gmr=0.0244 diam=0.72 runits=mi radunits=in gmrunits=ft"
    poles = "x=0 h=28 units=ft cond=2 wire={0} x=2 h=24 reduce=yes"
    types = {
        "linecode=thin": "linecode.thin nphases=1 r1=1.9 r0=3 x1=0.5 x0=1.4 units=km normamps=90",
        "linecode=sequence": "linecode.sequence nphases=1 r1=0.3 r0=0.6 x1=0.5 x0=1.4 units=mi normamps=400",
        "linecode=matrix": "linecode.matrix nphases=1 rmatrix=[0.08] xmatrix=[0.2] units=kft basefreq=50 normamps=300",
        "geometry=small": f"linegeometry.small nconds=2 nphases=1 cond=1 wire=small {poles.format('small')}",
        "geometry=large": f"linegeometry.large nconds=2 nphases=1 cond=1 wire=large {poles.format('large')}",
    }
    uses = [
        *(f"{key} length=300 units=m" for key in types),
        "geometry=small length=300",
        "r1=2 x1=1 length=1 units=kft",
    ]
    text = tiny(
        f"new wiredata.small {wire} rac=2.5 normamps=100",
        f"new wiredata.large {wire} rac=0.2 normamps=600",
        *(f"new {definition}" for definition in types.values()),
        *(f"new line.s{k} phases=1 bus1=west.1 bus2=s{k}.1 {use}" for k, use in enumerate(uses)),
    )
    with opened(write(text)) as bench:
        candidates = make_candidates(bench.feeder, Study()).by_kind["conductors"]
        catalogue = candidates.catalogue
        pairs = [(k, new) for k in catalogue.eligible() for new in catalogue.larger(k).values()]
        for k, new in pairs:
            candidates.write(catalogue.measures_of({k: new}), plan := Commands(), 0)
            assert bench.feeder.opendss.verify(plan, Level()).converged
    assert len(pairs) > 12
