"""Scripts are followed as OpenDSS follows them."""

import pytest

import harness
from tests.oracle import plain
from tests.support import TINY, assert_same, tiny

VARIABLES = {
    "in an array": "var @kv=12.47\nNew Transformer.t buses=[west x] kvs=[@kv @kv]\nNew Load.x bus1=x kw=300 kv=@kv",
    "in another variable": "var @a=300\nvar @b=@a\nvar @a=1\nEdit Load.a kw=@b",
    "read late inside brackets": "var @a=1\nvar @b=(2 @a *)\nvar @a=300\nEdit Load.a kw=@b",
    "in a matrix": "var @r=0.9\nEdit Linecode.c rmatrix=[@r|0.1 @r|0.1 0.1 @r]\nEdit Line.one linecode=c",
    "as a bus with nodes": "var @at=south\nNew Load.x bus1=@at.2 phases=1 kv=7.2 kw=200",
    "as a file": "var @f=shape.csv\nNew Loadshape.s npts=2 interval=1 mult=(file=@f)\nEdit Load.a kw=1",
}


@pytest.mark.parametrize("form", VARIABLES)
def test_variables(write, form):
    write("0.5\n1\n", "shape.csv")
    master = write(tiny(VARIABLES[form]))
    assert_same(harness.solve(master).metrics, plain(master))


@pytest.mark.parametrize("outer", ["compile", "redirect"])
@pytest.mark.parametrize("inner", ["compile parts/p.dss", "redirect parts/p.dss"])
def test_folders_after_nested_scripts(write, outer, inner):
    write(f"{TINY}{inner}\nredirect extra.dss\n", "m/Master.dss")
    write("! nothing\n", "m/parts/p.dss")
    for k, folder in enumerate(("", "m/", "m/parts/")):
        write(f"edit load.a kw={300 + 100 * k}\n", f"{folder}extra.dss")
        write(f"edit load.b kw={300 + 100 * k}\n", f"{folder}last.dss")
    run = write(f"{outer} m/Master.dss\nredirect last.dss\n", "run.dss")
    assert_same(harness.solve(run).metrics, plain(run))


def test_what_only_epris_build_knows_is_skipped_with_a_warning(write):
    solution = harness.solve(write(TINY + "Set LinkBranches=[Line.two] loadmult=0.5 Num_SubCircuits=2\nTear_Circuit\n"))
    assert_same(solution.metrics, plain(write(TINY + "Set loadmult=0.5\n", "clean.dss")))
    assert [word in warning for word, warning in zip(("LinkB", "Num_S", "Tear_"), solution.warnings, strict=True)] == [
        True
    ] * 3


@pytest.mark.parametrize("engine", ["opendss", "zbus", "gauss-seidel"])
def test_a_circuit_of_one_bus(write, tmp_path, engine):
    master = write("New Circuit.one basekv=12.47 mvasc3=50 mvasc1=50\nNew Load.a bus1=sourcebus kv=12.47 kw=900\n")
    expected = plain(master, None, ["set voltagebases=[12.47]", "calcv"])
    assert_same(harness.solve(master, engine=engine).metrics, expected, ("v_min", "power_factor"))
    assert harness.optimize(master, engine=engine, study={}, out=tmp_path / "out").plan == harness.Plan()
