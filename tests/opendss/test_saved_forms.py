"""Each ordinary way of saving a model gives the clean file's result, as plain OpenDSS has it."""

import os
import stat
import struct

import pytest

import harness
from harness.opendss import contexts
from tests.oracle import plain
from tests.support import TINY, assert_same, saved, snapshot, tiny

ACCENTED = "! Estación São João\n" + TINY.replace("east", "Peñón").replace("Line.two", "Line.Conexão")
ONE_OF_EACH = {"regulators": {"count": 1, "include": "CONEXÃO"}, "capacitors": {"count": 1, "include": "peñón"}}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "master.dss"
    path.write_text(TINY, encoding="utf-8")
    return plain(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(write, clean, encoding, ending):
    solution = harness.solve(write(ACCENTED.replace("\n", ending), "Año (2024) [v2]/Línea.dss", encoding))
    assert_same(solution.metrics, clean)
    assert "peñón" in set(solution.buses["bus"])


def test_a_stray_byte_does_not_spoil_a_utf8_file(write):
    assert "peñón" in set(harness.solve(write(ACCENTED.encode() + b"! a\xf1o\n")).buses["bus"])


def test_another_code_page_can_be_named(write):
    master = write(ACCENTED, encoding="cp850")
    assert "peñón" in set(harness.solve(master, encoding="cp850").buses["bus"])
    assert "--encoding" in harness.solve(master).warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", ["Peñón", "PEÑÓN"])
def test_the_plan_works_with_the_original_files(write, tmp_path, encoding, name):
    master = write(ACCENTED.replace("Peñón", name), encoding=encoding)
    result = harness.optimize(master, study=ONE_OF_EACH)
    assert (result.plan.regulators[0].line, result.plan.capacitors[0].bus) == ("conexão", "peñón")
    assert_same(result.after, plain(master, saved(result, tmp_path)))
    assert_same(harness.solve(master, plan=saved(result, tmp_path)).metrics, result.after)


def test_references_with_backslashes_and_the_wrong_case(write, clean):
    head, loads = TINY.split("New Load.a")
    write("New Load.a" + loads, "Partes/Cargas Año.DSS")
    write("north,1,2\neast,3,4\n", "Geo/XY.csv")
    write("0.5\n1.0\n", "Formas/Dia.csv", "utf-16")
    write(struct.pack("2f", 0.25, 0.75), "Formas/Dia.sng")
    shapes = (
        "New Loadshape.a npts=2 interval=1 mult=(file=formas\\dia.CSV)\n"
        'New Loadshape.b npts=2 interval=1\n~ csvfile="FORMAS\\dia.csv"\n'
        "New Loadshape.c npts=2 interval=1 mult=[sngfile=.\\formas\\DIA.SNG]\n"
    )
    write(f'{head}{shapes}Redirect "partes\\cargas AÑO.dss"\nBuscoords geo\\xy.CSV\n', "Model.dss")
    run = write("Compile (..\\MODEL.DSS)\n", "runs/run.dss")
    assert_same(harness.solve(run).metrics, clean)
    for shape, loads in (("a", [1.0, 0.5]), ("b", [1.0, 0.5]), ("c", [0.75, 0.25])):
        result = harness.optimize(run, capacitors=0, study={"profile": {"loadshape": shape, "check": False}})
        assert list(result.levels["load"]) == loads
    assert (3, 4) in [bus.xy for bus in result.details.network.buses]


@pytest.mark.parametrize(
    "path", ["C:\\Users\\ana\\Modelos\\Model.dss", "/home/ana/model.dss", "\\\\server\\share\\Model.dss"]
)
def test_a_path_from_another_machine_is_found_beside_the_model(write, clean, path):
    write(TINY, "Model.dss")
    solution = harness.solve(write(f'Compile "{path}"\n', "run.dss"))
    assert_same(solution.metrics, clean)
    assert "not on this machine" in solution.warnings[0]


def test_a_run_script_opens_nothing_and_writes_nothing(write, clean, tmp_path):
    write(tiny("New Generator.g bus1=west kv=12.47 kw=0 kvar=0 debugtrace=yes"))
    marker = (tmp_path / "marker").as_posix()
    lines = [
        "Compile master.dss",
        "New Energymeter.m Line.one 1",
        "New Monitor.v Line.one 1",
        "Solve",
        "Show voltages",
        "Plot profile",
        f"Export voltages {marker}",
        "Export monitor nothing",
        f"Save circuit dir={marker}",
        "Dump",
        "New Loadshape.s npts=2 interval=1 mult=[1 2] action=dblsave",
        "Set tracecontrol=yes demand=true DIVerbose=true",
        f"DOScmd echo hello > {marker}",
        f"dos echo hello > {marker}",
        "var @c=doscmd",
        f"@c echo hello > {marker}",
        "Set mode=yearly number=100000000",
        "Solve",
        "CloseDI",
        "FileEdit @lastexportfile",
        "Help",
        "/* Solve",
        "nonsense */",
    ]
    run = write("\n".join(lines), "Run.dss")
    before = snapshot(tmp_path)
    run.parent.chmod(stat.S_IRUSR | stat.S_IXUSR)
    try:
        assert_same(harness.solve(run).metrics, clean)
        assert harness.optimize(run, capacitors=1, engine="opendss", max_banks=2).engine == "opendss"
    finally:
        run.parent.chmod(stat.S_IRWXU)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    "text",
    [
        TINY.split("Set voltagebases")[0],
        TINY.replace("Set voltagebases=[12.47]\n", ""),
        TINY.replace("Calcvoltagebases\n", ""),
        TINY.replace("[12.47]", "[0.48]"),
        TINY.replace("New Line.spur bus1=north bus2=west linecode=c length=2 units=km\n", "").replace(
            "New Load.c", "! "
        )
        + "New Line.spur bus1=north bus2=west linecode=c length=2 units=km\n"
        + "New Load.c bus1=west kv=12.47 kw=500 pf=0.9 vminpu=0.7 vmaxpu=1.3\n",
    ],
    ids=["none", "no list", "never computed", "wrong list", "a late bus"],
)
def test_voltage_bases_are_inferred_with_a_warning(write, clean, tmp_path, text):
    master = write(text)
    result = harness.optimize(master, regulators=1)
    assert_same(result.before, clean)
    if "Calcvoltagebases" not in text or "voltagebases=[12.47]" in text or "[0.48]" in text:
        assert "inferred 12.47 kV" in result.warnings[0]
    assert_same(harness.solve(master, plan=saved(result, tmp_path)).metrics, result.after)


def test_bases_are_inferred_through_transformers(write):
    from tests.support import RIO

    stripped = write(RIO.read_text(encoding="utf-8").split("Set voltagebases")[0])
    assert_same(harness.solve(stripped).metrics, plain(RIO), ("losses_kw", "v_min", "v_max"))
    assert set(harness.solve(stripped).buses["nominal_kv"].round(2)) == {69, 12.47, 0.48, 0.21}


ISLAND = ("New Line.far bus1=x bus2=y linecode=c", "New Load.x bus1=y kv=12.47 kw=50")
SAME_CIRCUIT = {
    "daily mode": TINY
    + "New Loadshape.d npts=2 interval=12 mult=[0.2 0.3]\nBatchedit load..* daily=d\nSet mode=daily\nSolve\n",
    "yearly mode": TINY + "Solve mode=yearly number=3\n",
    "disabled": tiny(
        "New Load.big bus1=south kv=12.47 kw=9000 enabled=no", "New Line.off bus1=west bus2=south enabled=no"
    ),
    "island": tiny(*ISLAND),
    "open switch": tiny(*ISLAND, "New Line.sw bus1=west bus2=x switch=yes c1=0 c0=0", "Open Line.sw 1"),
    "against the flow": TINY.replace("bus1=north bus2=east", "bus1=east bus2=north"),
    "phase order": TINY.replace("bus1=north bus2=east", "bus1=north.3.1.2 bus2=east.3.1.2"),
    "neutral node": tiny("Edit Load.a bus1=east.1.2.3.4", "New Reactor.earth phases=1 bus1=east.4 bus2=east.0 r=1 x=0"),
    "variables": TINY.replace("New Load.a", "var @kw=900\nNew Load.a").replace(" kw=900", " kw=@kw"),
    "indented, no last newline": "\n".join(f" \t{line}  " for line in TINY.splitlines()) + "\x1a",
}


@pytest.mark.parametrize("form", SAME_CIRCUIT)
def test_other_spellings_of_the_same_circuit(write, clean, tmp_path, form):
    master = write(SAME_CIRCUIT[form])
    result = harness.optimize(master, regulators=1, capacitors=1, max_banks=3)
    reference = harness.optimize(write(TINY, "clean.dss"), regulators=1, capacitors=1, max_banks=3)
    assert_same(result.before, clean)
    assert (result.plan, result.engine) == (reference.plan, "zbus")
    if not form.startswith("indented"):
        assert_same(result.after, plain(master, saved(result, tmp_path)))


def test_fifty_hertz_does_not_leak_into_the_next_feeder(write, clean):
    fifty = write(TINY.replace("Clear", "Clear\nSet DefaultBaseFrequency=50"), "fifty.dss")
    assert_same(harness.solve(fifty).metrics, plain(fifty))
    assert harness.validate(fifty, samples=3).passed
    assert_same(harness.solve(write(TINY)).metrics, clean)


def test_contexts_are_used_again_and_keep_no_options():
    class Owner:
        pass

    owner = Owner()
    first = contexts.borrow_context(owner)
    first("new circuit.a\nset earthmodel=carson defaultbasefrequency=50")
    owner = Owner()
    assert contexts.borrow_context(owner) is first and first.Basic.NumCircuits() == 0
    first("new circuit.b\nget earthmodel defaultbasefrequency")
    assert first.Text.Result().lower() == "deri, 60"


def test_a_folder_gives_its_master(write, clean):
    head, rest = TINY.split("New Linecode")
    write(head, "source.dss")
    write("Compile main.dss\nShow voltages\n", "Run_main.dss")
    folder = write("Redirect source.dss\nNew Linecode" + rest, "main.dss").parent
    assert_same(harness.solve(folder).metrics, clean)
    write(TINY, "other.dss")
    with pytest.raises(harness.FeederError, match="main.dss, other.dss"):
        harness.solve(folder)


def test_the_callers_folder_and_circuit_are_left_alone(write):
    from opendssdirect import dss

    dss("clear\nnew circuit.mine")
    here = os.getcwd()  # noqa: PTH109
    harness.solve(write(TINY))
    assert (dss.Circuit.Name(), os.getcwd()) == ("mine", here)  # noqa: PTH109
