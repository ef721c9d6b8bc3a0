"""OpenDSS is spared its search for duplicates only where that search could find none."""

import pytest

import harness
from harness.model.errors import FeederError
from tests.oracle import plain
from tests.support import TINY, assert_same, tiny

AGAIN = "bus1=west kv=12.47 kw=300"
DUPLICATES = {
    "in another case": (f"new LOAD.A {AGAIN}",),
    "quoted": (f'New object="Load.a" {AGAIN}',),
    "without its class": (f"New a {AGAIN}",),
    "by a variable": ("var @name=a", f"New Load.@name {AGAIN}"),
    "first by a variable": ("var @name=z", f"New Load.@name {AGAIN}", f"New Load.z {AGAIN}"),
    "of the source": ("New Vsource.source bus1=west",),
    "no longer allowed": ("Set allowdup=yes", f"New Load.z {AGAIN}", "Set allowdup=no", f"New Load.z {AGAIN}"),
}


@pytest.mark.parametrize("form", DUPLICATES)
def test_a_second_element_of_the_same_name_is_refused_at_its_line(write, form):
    lines = DUPLICATES[form]
    with pytest.raises(FeederError, match=f"line {10 + len(lines)}: .*Duplicate"):
        harness.solve(write(tiny(*lines)))


@pytest.mark.parametrize(
    "text",
    [tiny("Set allowduplicates=yes", f"New Load.a {AGAIN}"), tiny("New Linecode.c r1=0.9", "~ x1=0.7"), TINY + TINY],
    ids=["allowed by the script", "a line code", "after a clear"],
)
def test_names_that_opendss_lets_a_script_use_again(write, text):
    master = write(text)
    assert_same(harness.solve(master).metrics, plain(master))
