"""A quick, seeded part of the differential fuzzer; `python -m benchmarks fuzz` runs all of it."""

import re
from collections import Counter
from dataclasses import replace

import pytest

from benchmarks.fuzz import trial as trials
from benchmarks.fuzz.models import draw
from benchmarks.fuzz.properties import CHOICES, EXCUSED
from benchmarks.fuzz.trial import Verdict, trial
from harness.opendss.script import vocabulary

SETTING = r"([\w%-]+)="


def test_every_property_is_drawn_or_excused():
    drawn = {kind: set(re.findall(SETTING, " ".join(choices))) for kind, choices in CHOICES.items()}
    for line in (line for seed in range(500) for line in draw(seed).lines):
        if made := re.match(r"(?:new|edit) (\w+)\.\S+ (.*)", line):
            drawn.get(made[1].replace("circuit", "vsource"), set()).update(re.findall(SETTING, made[2]))
    for kind in CHOICES.keys() - {"set"}:
        excused = EXCUSED.get(kind, {}).keys()
        assert set(vocabulary.property_names(kind)) - drawn[kind] == excused, kind


@pytest.mark.parametrize("first", [0, 15, 30])
def test_random_models_have_the_year_of_plain_opendss(first):
    found = {seed: trial(draw(seed)) for seed in range(first, first + 15)}
    assert {seed: own.detail for seed, own in found.items() if own.verdict is Verdict.WRONG} == {}
    assert Counter(own.verdict for own in found.values())[Verdict.IN_ZBUS] >= 3


def test_the_fuzzer_sees_a_year_with_one_percent_more_load(monkeypatch):
    model, plain_steps = (
        next(m for m in map(draw, range(20)) if trial(m).verdict is Verdict.IN_ZBUS),
        trials.plain_steps,
    )
    heavier = replace(model, lines=(*model.lines, "new load.more bus1=c kv=12.47 kw=15"))
    monkeypatch.setattr(trials, "plain_steps", lambda _, *rest: plain_steps(heavier, *rest))
    assert trial(model).verdict is Verdict.WRONG
