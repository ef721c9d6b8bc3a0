"""A shape's file that OpenDSS misreads is named, with its row."""

import re

import numpy as np
import pytest

import harness
from harness.model.errors import FeederError
from harness.opendss.script.flatten import prepare
from tests.support import tiny

# Each way of naming a text file, and the fields that come before and after the value in one of its rows.
WAYS = {
    "loadshape.k npts=4 mult=(file=k.csv)": ("", ""),
    "loadshape.k npts=4\n~ pmult=[File = 'k.csv']": ("", ""),
    "loadshape.k (2 2 *) 1 {file=k.csv, col=2}": ("7,", ""),
    "loadshape.k npts=4 mult=[1 1 1 1]\nloadshape.k.qmult=(file=k.csv)": ("", ""),
    "loadshape.j npts=4 mult=[1 1 1 1]\nnew loadshape.k like=j csv=k.csv": ("", ""),
    "loadshape.k npts=4 interval=0 csvfile=k.csv": ("1.5 ", ""),
    "loadshape.k npts=4 pqcsvfile=k.csv": ("", ",0.5"),
    "tshape.k npts=4 temp=(file=k.csv)": ("", ""),
    "priceshape.k npts=4 csvfile=k.csv": ("", ""),
    "xycurve.k npts=4 csvfile=k.csv": ("1.5,", ""),
}
FAULTS = {
    "0.1 0.2 0.3 0.4": None,
    "0.1 0.2 0.3 0.4 _ _": None,
    "0.1 _ 0.3 0.4": "is empty in row 2",
    "sep=, 0.2 0.3 0.4": "has no value in column . of row 1, 'sep=,'",
    "0.1 0.2 NaN 0.4": "has 'NaN' in row 3, which is not a number",
    "0.1 0.2 0.3": "ends after 3 rows of values, and npts=4",
    "0.1 0.2 0.3 0.4 0.5 0.6": "has 6 rows of values, and npts=4, so it is cut after the first 4",
    "": "has no rows",
}


def warnings_of(write, way, content):
    write(content, "k.csv")
    return prepare(write(f"new circuit.t\nnew {way}\n")).warnings


def rows(values, way):
    before, after = WAYS[way]
    return "".join({"_": "", "sep=,": "sep=,"}.get(v, f"{before}{v}{after}") + "\r\n" for v in values.split())


@pytest.mark.parametrize("way", WAYS)
def test_each_fault_is_found_however_the_file_is_named(write, way):
    for values, fault in FAULTS.items():
        found = warnings_of(write, way, rows(values, way))
        assert len(found) == bool(fault), (values, found)
        assert not fault or re.search(rf"master.dss, line \d: k.csv, the file of \w+\.k, {fault}", found[0])
    with pytest.raises(FeederError, match=r"line \d: k.csv, the file of \w+\.k, has 'kW' in row 1.*header=yes"):
        warnings_of(write, way, rows("kW 0.2 0.3 0.4", way))


@pytest.mark.parametrize(
    ("way", "content", "fault"),
    [
        ("npts=2 mult=(file=k.csv header=yes)", "kW\n0.1\n0.2\n", None),
        ("npts=2 mult=(file=k.csv)", "0.1,0.5\n1,0.2\n", None),
        ("npts=2 mult=(file=k.csv header=yes)", "kW\n0.1\n\n", "loses row 3|ends after 1 row"),
        ("npts=2 mult=(file=k.csv col=3)", "1,2\n3,4\n", "no value in column 3 of row 1.*1 other row"),
        ("npts=2 mult=(file=k.csv)", "1\n0,25\n", "'0,25' in row 2.*decimals with a point"),
        ("npts=2 mult=(file=k.csv)", "999.5\n1,200.5\n", "'1,200.5' in row 2"),
        ("npts=2 mult=(file=k.csv)", '0.5\n"0,25"\n', "'0,25' in row 2, which OpenDSS reads as 25"),
        ("npts=2 mult=(file=k.csv)", "0.5\n1", "loses row 2"),
        ("mult=(file=k.csv)", "0.5\n0.6\n", "give npts before the file"),
        ("npts=2 sngfile=k.csv", np.array([1, 2], "<f4").tobytes(), None),
        ("npts=2 interval=0 dblfile=k.csv", np.array([0, 1, 2], "<f8").tobytes(), "ends after 1 row"),
        ("npts=2 mult=(sngf=k.csv)", np.array([1, np.nan], "<f4").tobytes(), "has nan in row 2"),
    ],
)
def test_columns_headers_and_binary_files(write, way, content, fault):
    found = "\n".join(warnings_of(write, f"loadshape.k {way}", content))
    assert re.search(fault, found) if fault else not found


def test_a_shape_that_is_followed_must_hold_numbers(write):
    write("0.5\nNaN\n", "k.csv")
    shape = "New Loadshape.k npts=2 mult=(file=k.csv)"
    assert "row 2" in harness.solve(write(tiny(shape)), engine="opendss").warnings[0]
    with pytest.raises(FeederError, match=r"point 2 of loadshape.k is not a number.*k.csv.*row 2"):
        harness.simulate(write(tiny(shape, "batchedit load..* daily=k")))
