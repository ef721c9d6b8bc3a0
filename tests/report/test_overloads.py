"""The warnings, the verdict and the page give one account of the overloads."""

import re

import pytest

import harness
from harness.report.documents import document
from tests.oracle import session
from tests.support import tiny

# The base case overloads only line.two. The year's peak adds line.three, and takes line.one far over a default rating.
FEEDER = tiny(
    "new loadshape.day npts=3 interval=8 mult=[0.5 1.12 0.7]",
    "new load.big bus1=north kv=12.47 kw=14000 pf=1 vminpu=0.7",
    "batchedit load..* yearly=day",
    "edit line.one length=0.2",
    "edit line.two normamps=95",
    "edit line.three normamps=66",
)


@pytest.mark.parametrize("command", ["solve", "simulate", "optimize"])
def test_every_place_counts_the_same_elements_at_the_same_load(write, tmp_path, command):
    master = write(FEEDER)
    dss = session(master, commands=["set loadmult=1.12"])
    percent = dict(zip(dss.PDElements.AllNames(), dss.PDElements.AllPctNorm(), strict=True))
    assert percent["Line.one"] > percent["Line.two"] > percent["Line.three"] > 100 > percent["Line.three"] / 1.13
    more = {"measures": "taps"} if command == "optimize" else {}
    outcome = getattr(harness, command)(master, out=tmp_path / "out", **more)
    worst, default = (f"{percent[name]:.0f}" for name in ("Line.two", "Line.one"))
    assert f"2 elements overloaded, at up to {worst} % of the normal rating (line.two)" in document(outcome).verdict
    stated, unstated = (warning for warning in outcome.warnings if "overload" in warning)
    assert re.search(rf"line\.two is overloaded at its peak, at {worst}%.* 2 elements", stated)
    assert re.search(
        rf"line\.one is overloaded at its peak, at {default}%.*default of 400 A and is not counted", unstated
    )
    page = (outcome.out / "report.html").read_text(encoding="utf-8")
    assert set(re.findall(r"(\d+) elements? (?:are )?overloaded", page)) == {"2"}
    assert set(re.findall(r"at up to (\d+) %", page)) == {worst}
