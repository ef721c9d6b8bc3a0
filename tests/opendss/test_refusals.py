import os
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harness
from harness.opendss.script import files, flatten, policy, vocabulary
from harness.processes import process
from harness.processes.process import Process
from tests.support import TINY, tiny

HUNTING = (
    "New Capacitor.k bus1=south kv=12.47 kvar=3000",
    "New CapControl.k capacitor=k element=Line.three terminal=2 type=voltage ptratio=60 on=114 off=115",
)
CASES = {
    "empty": ("", "is empty"),
    "binary": (bytes(range(256)) * 4, "binary file"),
    "no circuit": ("Set DefaultBaseFrequency=60\n", "no circuit"),
    "misspelt property": (TINY.replace("kw=900", "kwatts=900"), r"master.dss, line 8: .*kwatts"),
    "misspelt command": (TINY + "Slove\n", "line 13: unknown command 'Slove'. Did you mean 'solve'"),
    "misspelt class": (tiny("New Laod.z bus1=east"), "line 11: .*Did you mean 'load'"),
    "missing redirect": (TINY + "Redirect loads.dss\n", "line 13: cannot find the file 'loads.dss'"),
    "missing shape": (tiny("New Loadshape.s npts=2 mult=(file=D:\\x\\s.csv)"), "line 11: cannot find the file"),
    "loop": (TINY + "Redirect MASTER.dss\n", "line 13: the redirects form a loop"),
    "library": (tiny("New Generator.g bus1=east usermodel=evil.dll"), "line 11: .*load a library"),
    "library, abbreviated": (tiny("New Generator.g bus1=east", "~ userm=evil.dll"), "line 12: .*load a library"),
    "library, by position": (tiny("New Generator.g bus1=east D=1 evil.dll"), "line 11: .*load a library"),
    "library, later": (
        tiny("New Storage.s bus1=east") + "Select storage.s\n~ dynadll=x\n",
        "line 15: .*load a library",
    ),
    "huge shape": (tiny("New Loadshape.s npts=2000000000"), "line 11: .*past the limit"),
    "huge element": (tiny("New Line.z bus1=a bus2=b phases=50000"), "line 11: .*past the limit"),
    "diverges": (TINY.replace("kw=1100", "kw=90000").replace("vminpu=0.7", "vminpu=0 vlowpu=0"), "does not converge"),
    "hunts": (tiny(*HUNTING), "hunting by capacitor.k"),
    "dead": (TINY.replace("pu=1.0", "pu=0"), "energised|NaN|converge"),
    "unconnected source": (TINY.replace("bus1=src basekv", "bus1=elsewhere basekv"), "no bus is energised"),
    "not a number": (TINY.replace("kv=12.47 kw=900", "kv=0 kw=900"), "NaN|converge|line 8"),
}


@pytest.mark.parametrize("case", CASES)
def test_bad_models_are_refused_with_the_place_and_the_cause(write, case):
    text, message = CASES[case]
    with pytest.raises(harness.FeederError, match=message) as refusal:
        harness.solve(write(text))
    assert "master.dss" in str(refusal.value)


def test_an_error_names_the_redirected_file(write):
    write("! loads\nNew Load.z bus1=east nonsense=1\n", "loads.dss")
    with pytest.raises(harness.FeederError, match="loads.dss, line 2"):
        harness.solve(write(TINY + "Redirect loads.dss\n"))


def test_a_hang_in_opendss_is_reported_with_its_line(write, monkeypatch):
    monkeypatch.setenv("HARNESS_OPENDSS_TIMEOUT", "1")
    with pytest.raises(harness.SimulatorCrash, match="line 16: OpenDSS timed out"):
        harness.solve(write(tiny(*HUNTING) + "Set maxcontroliter=2000000000\nSolve\n"))
    monkeypatch.delenv("HARNESS_OPENDSS_TIMEOUT")
    assert harness.solve(write(TINY)).metrics.violations == 3


def test_a_crash_costs_only_the_child():
    with pytest.raises(harness.SimulatorCrash, match="crashed"):
        Process().call(30, os.abort)


def test_a_child_that_outgrows_its_memory_is_stopped(monkeypatch):
    monkeypatch.setattr(process, "MAX_MEMORY_BYTES", 2**20)
    with pytest.raises(harness.SimulatorCrash, match="memory limit"):
        Process().call(30, time.sleep, 20)


def test_redirects_that_multiply_hit_a_limit(write):
    for depth in range(12):
        write(f"Redirect {depth + 1}.dss\n" * 10, f"{depth}.dss")
    write("! nothing\n", "12.dss")
    with pytest.raises(harness.FeederError, match="limit of 20,000 files"):
        flatten.prepare(write("Redirect 0.dss\n"))


def test_oversized_models_are_refused_before_opendss_sees_them(write):
    with pytest.raises(harness.FeederError, match="limit of 1,000,000 objects"):
        flatten.prepare(write("new line.a\n" * 1_000_001))
    huge = write("")
    os.truncate(huge, files.MAX_BYTES + 1)
    with pytest.raises(harness.FeederError, match="limit of 256 MB"):
        flatten.prepare(huge)


def test_no_class_that_passes_unread_has_a_file_or_library_property():
    suspect = {
        (kind, name)
        for kind in filter(policy.is_plain, vocabulary.class_names())
        for name in vocabulary.property_names(kind)
        if any(word in name for word in ("file", "dll", "usermodel", "trace"))
    }
    assert not suspect


WORDS = st.sampled_from(
    [
        "redirect",
        "compile",
        "buscoords",
        "cd",
        "set datapath=",
        "new loadshape.s",
        "mult=(file=",
        "csvfile=",
        "var @a=",
        "@a",
        "~",
        "/*",
        "*/",
        "a.dss",
        "A.DSS",
        "sub",
        "sub\\b.dss",
        "..",
        "\\",
        "/",
        "C:",
        "\\\\",
        '"',
        "'",
        "(",
        ")",
        "[",
        "=",
        ",",
        " ",
        " ",
        "\n",
        "\n",
        "!",
        ".",
        "ñ",
        "\x00",
        "x" * 300,
        "edit",
        "batchedit",
        "set",
        "solve",
        "file=",
    ]
)


@settings(max_examples=400)
@given(parts=st.lists(WORDS | st.text(max_size=3), max_size=14), spaced=st.booleans())
def test_following_references_raises_only_our_errors(tmp_path_factory, parts, spaced):
    folder = tmp_path_factory.getbasetemp() / "fuzz"
    (folder / "sub").mkdir(parents=True, exist_ok=True)
    (folder / "sub" / "b.dss").write_bytes(b"redirect ../a.dss\n")
    (folder / "a.dss").write_bytes((" " * spaced).join(parts).encode("utf-8", "replace"))
    try:
        prepared = flatten.prepare(Path(folder / "a.dss"))
    except harness.HarnessError as error:
        assert ".dss" in str(error)
    else:
        assert not any(command.lower().startswith(("redirect", "compile")) for command in prepared.commands)
