"""zbus runs only what it knows, and names the rest."""

import pytest

import harness
from harness.opendss.read import known
from harness.opendss.script import policy, vocabulary
from tests.support import tiny

PV = "New PVSystem.p bus1=south kv=12.47 kva=300 pmpp=300 "
NAMED = {
    PV + "amplimit=5": "pvsystem.p, with amplimit=5",
    "New Generator.g.1 bus1=south kv=12.47 kw=100 balanced=yes": "generator.g.1, with balanced=yes",
    "New Load.n bus1=south.1.2.3.4 kv=12.47 kw=100 rneut=5": "load.n, whose neutral is grounded through rneut",
    "New Isource.i bus1=south amps=5 frequency=180": "isource.i, with frequency=180",
    "New Fault.f bus1=south.1 r=5000": "fault.f",
    "Set cktmodel=positive": "the option cktmodel=positive",
}


def declined(master):
    outcome = harness.simulate(master, threads=1)
    return "".join(warning for warning in outcome.warnings if "not in zbus" in warning)


@pytest.mark.parametrize("line", NAMED)
def test_what_zbus_does_not_know_is_named(write, line):
    assert NAMED[line] in declined(write(tiny(line)))


@pytest.mark.parametrize(
    "line", [PV + "balanced=no class=3", PV + "balanced=yes enabled=no", "Set loadmodel=powerflow"]
)
def test_defaults_harmless_properties_and_disabled_elements_stay_in_zbus(write, line):
    assert not declined(write(tiny(line)))


def test_every_name_in_the_tables_is_one_of_opendss():
    for kind, table in known.PROPERTIES.items():
        assert set(" ".join(table).split()) <= set(vocabulary.property_names(kind)), kind
    options = set(vocabulary.option_names()) - policy.WITHHELD_OPTIONS
    assert set(" ".join(known.OPTIONS).split()) == options - {"loadmodel", "cktmodel"}
