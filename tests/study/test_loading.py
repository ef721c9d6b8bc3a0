import pytest

import harness
from harness.study.flags import given_flags
from harness.study.loading import resolve

STUDY = '# Año\nformat_version = 1\nObjective = "LOSSES"\n\n[capacitors]\ncount = 2\ninclude = ["Peñón", 18]\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_and_letter_case(write, encoding):
    study = harness.load_study(write(STUDY.replace("\n", "\r\n"), "s.toml", encoding))
    assert (study.objective, study.capacitors.include) == ("losses", ("Peñón", "18"))


def test_flags_override_the_file_and_one_count_zeroes_the_other(write):
    flags = {"regulators": 1, "objective": "deviation", "seed": None}
    study = resolve(write(STUDY, "s.toml"), given_flags(harness.optimize, flags))
    assert (study.regulators.count, study.capacitors.count, study.objective, study.seed) == (1, 0, "deviation", 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[limits]\n\nvmin = 0.9", "line 3: limits.vmin: unknown key. Did you mean 'v_min'"),
        ("bank_kvar = 300", "Did you mean 'capacitors.bank_kvar'"),
        ("[[levels]]\nname='a'\n[[levels]]\nname='b'\nlaod=1", "line 5: .*Did you mean 'load'"),
        ("[limits]\nv_min = 1.05\nv_max = 0.95", "must be below v_max"),
        ("[limits]\nv_min = nan", "line 2: limits.v_min"),
        ("[capacitors]\nbank_kvar = -150", "line 2: capacitors.bank_kvar: .*greater than 0"),
        ("[capacitors]\ncount = true", "valid integer"),
        ("regulators = 2", "must be a table"),
        ("format_version = 4", "newer than this release"),
        ("objective = 'losses'", "needs a number of devices"),
        ("[[levels]]\nname='a'\nhours=5000\n[[levels]]\nname='b'\nhours=5000", "at most a year"),
        ("[pareto]\nobjectives=['cost', 'cost']", "given twice"),
        ("# mine\nseed = \n", "not valid TOML.*line 2"),
        ("# mine\nseed = ", "not valid TOML.*line 2"),
    ],
)
def test_nonsense_is_refused_with_its_place(write, text, message):
    with pytest.raises(harness.StudyError, match=message) as refusal:
        harness.load_study(write(text, "s.toml"))
    assert "s.toml" in str(refusal.value)


def test_a_limit_that_crosses_the_other_ones_default_is_refused():
    with pytest.raises(harness.StudyError, match=r"v_min \(1.1\) must be below v_max \(1.05\)"):
        harness.optimize("baran_wu_33", capacitors=1, v_min=1.1)


def profile(write, text, encoding="utf-8", keys=""):
    write(text, "Perfil.csv", encoding)
    return harness.load_study(write(f"[profile]\ncsv = 'perfil.CSV'\n{keys}", "s.toml")).profile


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n1\n0.75\n",
        "load\r\n0.5\r\n1.0\r\n0.75",
        "1,0.5\n2,1.0\n3,0.75\n",
        "hour,load,temperature\nh,pu,C\n1,0.5,9\n2,1,8\n3,0.75,3\n",
        "Curva típica 2024;;\n;;\nHora;Carga;\n1;0,5;\n\n2;1;\n3;0,75;\n;;\n",
        "Demanda\n0,5\n1\n0,75\n",
        'hour,load\n1,"0,5"\n2,"1,0"\n3,"0,75"\n',
        "sep=;\nhour;Load (pu);temperature\n0;50%;20\n1;100%;25\n2;75%;22\n",
        "time\tmult\n2024-01-01 23:00\t 0.5\n2024-01-02 00:00\t1\n2024-01-02 01:00\t7.5e-1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_profiles_as_spreadsheets_save_them(write, text, encoding):
    read = profile(write, text, encoding)
    assert (read.load, read.step_hours, read.generation) == ((0.5, 1.0, 0.75), 1.0, None)


@pytest.mark.parametrize(
    ("text", "step_hours"),
    [
        ("time,load\n45306,0.5\n45306.0104,1\n45306.0208,0.75\n", 0.25),
        ("Fecha;Carga\n45306,75;0,5\n45307;1\n45307,25;0,75\n", 6),
        ("date,time,load\n45306,00:00,0.5\n45306,00:30,1\n45306,01:00,0.75\n", 0.5),
        ("time,load\n1,0.5\n2,1\n3,0.75\n", 1),
    ],
)
def test_a_profiles_dates_may_be_a_spreadsheets_serial_numbers(write, text, step_hours):
    read = profile(write, text)
    assert (read.load, read.step_hours) == ((0.5, 1, 0.75), step_hours)


def test_a_profiles_step_generation_and_scale(write):
    read = profile(write, "time,kw,pv\n00:00,200,0\n00:15,400,5\n00:30,100,10\n", keys="normalize = true")
    assert (read.load, read.generation, read.step_hours) == ((0.5, 1, 0.25), (0, 0.5, 1), 0.25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5\n0,6\n", "decimal comma, or two columns"),
        ("a;b\n0.5;0.1\n0.4;0.9\n0.6;0.2\n", "which column is the load"),
        ("load\n0.5\nn/a\n0.7\n0.8\n", "line 3: 'n/a'"),
        ("load\n#DIV/0!\n0.5\n0.7\n0.8\n", "line 2: '#DIV/0!'"),
        ("hour,load\n1,about 0.4\n2,0.5\n3,0.7\n", "line 2: 'about 0.4'"),
        ("hour,load\n1,0.5\n2,\n3,0.7\n4,0.7\n", "line 3"),
        ("hour;load\n1;1.234\n2;0,5\n", "mixes commas and points"),
        ("load\n1200\n900\n", "line 2: .*normalize"),
        ("hour,load\n1,0.5\n2,0.6\n3,0.6\n7,0.7\n", "line 5: the time step changes"),
        ("\n\n", "is empty"),
    ],
)
def test_ambiguous_profiles_name_the_cause(write, text, message):
    with pytest.raises(harness.StudyError, match=message):
        profile(write, text)
