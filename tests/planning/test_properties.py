import random
import re

from hypothesis import given, settings
from hypothesis import strategies as st

import harness
from benchmarks import generate
from tests.oracle import plain
from tests.support import assert_same, saved

FEEDERS = st.builds(generate.elements, st.integers(0, 10_000), st.integers(6, 25), st.booleans(), st.integers(0, 1))


def stored(factory, text):
    path = factory.mktemp("generated") / "master.dss"
    path.write_text(text, encoding="utf-8")
    return path


@settings(max_examples=10)
@given(lines=FEEDERS, seed=st.integers(0, 100))
def test_renaming_reordering_and_reversing_change_nothing(tmp_path_factory, lines, seed):
    rng = random.Random(seed)
    other = [
        re.sub(r"bus1=(\S+) bus2=(\S+)", r"bus1=\2 bus2=\1", line) if rng.random() < 0.5 else line for line in lines
    ]
    rng.shuffle(other)
    renamed = re.sub(r"=b(\d+)", lambda bus: f"=Nó-{97 - int(bus[1])}", generate.script(other))
    first, second = (
        harness.optimize(
            stored(tmp_path_factory, text), capacitors=1, max_banks=4, objective="losses", method="exhaustive"
        )
        for text in (generate.script(lines), renamed)
    )
    assert_same(first.before, second.before)
    assert_same(first.after, second.after)
    assert (first.evaluations, first.after.violations) == (second.evaluations, second.after.violations)


@settings(max_examples=10)
@given(seed=st.integers(0, 10_000), regulators=st.integers(0, 1), capacitors=st.integers(0, 2), laterals=st.booleans())
def test_the_plan_always_reproduces_after(tmp_path_factory, seed, regulators, capacitors, laterals):
    master = stored(tmp_path_factory, generate.feeder(seed, 12, balanced=not laterals))
    study = {"regulators": {"single_phase": laterals, "per_phase": laterals}, "capacitors": {"single_phase": laterals}}
    result = harness.optimize(master, study=study, regulators=regulators, capacitors=capacitors, max_banks=3)
    assert (len(result.plan.regulators), len(result.plan.capacitors)) == (regulators, capacitors)
    assert_same(result.after, plain(master, saved(result, master.parent)))
