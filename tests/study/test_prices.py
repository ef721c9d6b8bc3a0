"""The [cost] table: its preset, and the source of each price."""

import json

import pytest

import harness
from harness.model.errors import StudyError
from harness.study.loading import resolve
from harness.study.schema import as_record

PRESET = {"preset": "nrel-disco"}


def study_with(cost, **tables):
    return harness.load_study({"format_version": 3, "cost": cost, **tables})


def stored(study):
    return json.loads(json.dumps(as_record(study)))


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ({"preset": "nrel"}, "cost.preset: there is no preset 'nrel'. The presets are: nrel-disco"),
        ({"preset": 3}, "cost.preset"),
        (PRESET | {"currency": "EUR"}, "are in USD, and are not converted to EUR"),
        ({"demand_per_kw": -1}, "cost.demand_per_kw"),
        ({"own": ["vist"]}, "'vist' is none"),
        ({"transformers": [{"phases": 1, "kva": 25, "price": 1}] * 2}, "given twice"),
    ],
)
def test_a_fault_is_named(cost, message):
    with pytest.raises(StudyError, match=message):
        study_with(cost)


def test_a_bank_costs_a_visit_unless_it_has_its_own_price():
    assert study_with({}).cost.price_of("bank_visit") == 1500
    cost = study_with({"visit": 900}).cost
    assert cost.price_of("bank_visit") == 900 and cost.sources("bank_visit") == ["study"]
    assert study_with(PRESET | {"visit": 900}).cost.price_of("bank_visit") == 2000


def test_each_source_survives_storing():
    given = PRESET | {"switching": 4000, "bank_visit": 2000, "energy_per_kwh": 0.08, "open_point": 7}
    expected = dict.fromkeys(given.keys() - PRESET, ["study"]) | {
        "visit": ["published"],
        "visit.tap": ["filled in"],
        "regulators": ["published", "filled in"],
        "phase_move": ["invented"],
    }
    first = study_with(given)
    for study in (first, resolve(stored(first)), resolve(first)):
        assert study.cost == first.cost and study.cost.switching == 4000
        assert {item: study.cost.sources(item) for item in expected} == expected


def test_a_study_stored_before_own_keeps_its_defaults_invented_and_is_the_same_study():
    study = study_with({"visit": 1500, "switching": 1})
    earlier = stored(study)
    del earlier["cost"]["own"]
    cost = resolve(earlier).cost
    assert (cost.sources("visit"), cost.sources("switching")) == (["invented"], ["study"])
    assert cost == study.cost


def test_a_price_edited_in_a_stored_study_is_its_own():
    record = stored(study_with(PRESET))
    record["cost"]["visit"] = 800
    assert resolve(record).cost.sources("visit") == ["study"]


def test_a_preset_added_to_a_stored_study_is_not_silently_overridden():
    record = stored(study_with({}))
    record["cost"] |= PRESET
    with pytest.raises(StudyError, match="its invented capacitors, regulators, .* would override the preset"):
        resolve(record)


def test_a_published_figure_is_not_claimed_once_a_key_that_it_rests_on_changes():
    cost = study_with(PRESET | {"conductor_per_amp_km": 5, "capacitors": [{"kvar": 300, "price": 1}]}).cost
    assert cost.sources("conductor_per_km") == cost.sources("capacitor_installation") == ["filled in"]


def test_a_price_by_the_kva_overrides_the_presets_list():
    assert not resolve(stored(study_with(PRESET | {"transformer_per_kva": 55}))).cost.transformers


def test_the_worth_of_progress_follows_the_preset_unless_it_is_given():
    assert study_with(PRESET).rules.worth_of_a_cure == pytest.approx(250 * 165_000 / (3 * 19_500 + 10_000), rel=0.01)
    assert study_with(PRESET, rules={"worth_of_a_cure": 250}).rules.worth_of_a_cure == 250


def test_a_fixed_study_of_format_1_takes_the_preset():
    study = harness.load_study({"cost": PRESET | {"demand_per_kw": 100}})
    assert resolve(stored(study)).cost == study.cost and study.cost.switching == 3500
