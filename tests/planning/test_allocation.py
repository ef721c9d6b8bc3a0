"""Loads are allocated from readings that plain OpenDSS made of a known feeder, which must then be recovered."""

import logging
import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness
from tests.meter_years import invented_year
from tests.oracle import session
from tests.support import cli, record

ELM = Path(__file__).parents[1] / "cases" / "elm"
FEEDER = """new circuit.known basekv=69 bus1=src mvasc3=900 mvasc1=800
new transformer.sub phases=3 windings=2 buses=[src b0] conns=[delta wye] kvs=[69 12.47] kvas=[10000 10000] xhl=7
new regcontrol.ltc transformer=sub winding=2 vreg=125.5 band=1.5 ptratio=60
new linecode.trunk nphases=3 r1=0.4 x1=0.45 r0=0.75 x0=1.3 units=km
{lines}
new line.spur phases=1 bus1=b4.3 bus2=spur.3 r1=0.6 x1=0.5 r0=0.6 x0=0.5 length=1
new transformer.pole phases=1 windings=3 buses=[spur.3 house.1.0 house.0.2] kvs=[7.2 .12 .12] kvas=[500 500 500]
~ xhl=1 xht=1 xlt=0.7 %rs=[0.2 0.4 0.4]
new capacitor.bank bus1=b4 kv=12.47 kvar=600
new capcontrol.bank capacitor=bank element=line.l4 type=kvar onsetting=450 offsetting=-300
new loadshape.sun npts={count} interval=1 mult={sun}
new pvsystem.farm bus1=b5 kv=12.47 kva=900 pmpp=900 yearly=sun %cutin=0 %cutout=0
{loads}
set voltagebases=[69 12.47 0.208]
calcv
"""
LINES = "\n".join(f"new line.l{k} bus1=b{k - 1} bus2=b{k} linecode=trunk length=1.6 units=km" for k in range(1, 7))
SINGLE = "phases=1 kv=7.2 vminpu=0.7"
# By name: how it is connected, its share of the connected kVA, its phase, and whether it lies beyond line l4.
LOADS = {f"h{b}{p}": (f"bus1=b{b}.{p} {SINGLE}", 100 + 20 * b, p, b >= 4) for b in range(1, 7) for p in (1, 2, 3)}
LOADS["house"] = ("bus1=house.1.2 phases=1 kv=0.24 vminpu=0.7", 90, 3, True)
PLANT = "new load.plant bus1=b2 kv=12.47 kw=400 pf=0.9"


def array(values):
    return "[" + " ".join(f"{value:.5f}" for value in values) + "]"


def model(loads, count=8760):
    hour, day = (np.arange(count) + 0.5) % 24, np.arange(count) // 24
    sun = np.maximum(np.cos((hour - 12) * np.pi / 12) - 0.2 + 0.2 * np.sin((day - 80) * np.pi / 182), 0)
    return FEEDER.format(lines=LINES, count=count, sun=array(sun), loads="\n".join(loads))


def connected_kva(times=2.5, *extra):
    return model([*(f"new load.{n} {how} kw={kw * times} pf=0.9" for n, (how, kw, *_) in LOADS.items()), PLANT, *extra])


def truth(seed, far=1.0, plant=PLANT):
    """The phases are unequal and wander apart, and the power factor is not the model's. `far` is on the far loads."""
    rng, shape = np.random.default_rng(seed), invented_year(seed)["kw"] / 3000
    lines = [plant]
    for phase, size in zip((1, 2, 3), (1.25, 0.95, 0.8), strict=True):
        p = shape * size * (1 + 0.08 * np.sin(np.arange(8760) / rng.uniform(50, 500)))
        q = p * (1 + 0.15 * np.sin(np.arange(8760) / 700) + 0.02 * rng.normal(size=8760))
        lines.append(f"new loadshape.p{phase} npts=8760 interval=1 mult={array(p)} qmult={array(q)}")
    for name, (how, kw, phase, is_far) in LOADS.items():
        lines.append(f"new load.{name} {how} kw={kw * (far if is_far else 1)} pf=0.94 yearly=p{phase}")
    return model(lines)


def run(master, plan=None, first=0, hours=8760):
    """Return what meters read in plain OpenDSS, hour by hour, and the lowest voltage on the primary."""
    dss, rows = session(master, plan), []
    primary = [k for k, node in enumerate(dss.Circuit.AllNodeNames()) if re.match(r"b\d", node)]
    dss(f"set mode=yearly stepsize=1h number=1 hour={first} sec=0 controlmode=static")
    for hour in range(first, first + hours):
        dss.Solution.Solve()
        row = {"time": datetime(2025, 1, 1) + timedelta(hours=hour)}
        row |= dict(zip(("source kw", "source kvar"), -np.array(dss.Circuit.TotalPower()), strict=True))
        row["lowest"] = min(np.array(dss.Circuit.AllBusMagPu())[primary])
        for name in ("line.l1", "line.l4", "load.plant"):
            if dss.Circuit.SetActiveElement(name) >= 0:
                kva, amps = np.array(dss.CktElement.Powers()).view(complex)[:3], dss.CktElement.CurrentsMagAng()[:6:2]
                row |= {f"{name[5:]} kw": kva.sum().real, f"{name[5:]} kvar": kva.sum().imag}
                for k, phase in enumerate("abc"):
                    by_phase = {"p": kva[k].real, "q": kva[k].imag, "i": amps[k]}
                    row |= {f"{name[5:]} {quantity}{phase}": value for quantity, value in by_phase.items()}
        rows.append(row)
    return pd.DataFrame(rows)


def exported(readings, path, **columns):
    table = pd.DataFrame({"Time": readings["time"], **{name: readings[own].round(1) for name, own in columns.items()}})
    table.to_csv(path, index=False)
    return str(path)


def by_phase(meter):
    kinds = (("kW", "p"), ("kvar", "q"))
    return {f"{unit} {phase.upper()}": f"{meter} {own}{phase}" for unit, own in kinds for phase in "abc"}


def study(**metered):
    return {"format_version": 3, "metered": {"clock_changes": False, **metered}}


def allocated_in_opendss(master, result, tmp_path, **period):
    (tmp_path / "allocation.dss").write_bytes(result.details.network.allocation.script)
    return run(master, tmp_path / "allocation.dss", **period)


JULY = {"first": 24 * 190, "hours": 24 * 14}


@pytest.fixture(scope="module")
def july(tmp_path_factory):
    """Two weeks of a feeder whose far loads are heavier than their connected kVA say, and whose plant works by day."""
    master = tmp_path_factory.mktemp("truth") / "master.dss"
    shift = f"new loadshape.shift npts=24 interval=1 mult={array([0.3] * 7 + [1.5] * 9 + [0.3] * 8)}\n"
    master.write_text(truth(0, far=1.25, plant=f"{shift}{PLANT} yearly=shift"), encoding="utf-8")
    return run(master, **JULY)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_spoilt_readings_give_back_the_true_years_hours_outside(write, tmp_path, seed):
    true = run(write(truth(seed), "truth.dss"))
    spoilt, columns = true.copy(), by_phase("l1")
    for start, length, factor in ((500, 3, 0.0), (2000, 30, np.nan), (4100, 2, 2.2), (6500, 72, 1.5)):
        spoilt.loc[start : start + length - 1, list(columns.values())] *= factor
    spoilt.loc[7800:7815, list(columns.values())] = spoilt.loc[7800, list(columns.values())].to_numpy()
    asked = study(csv=exported(spoilt, tmp_path / "head.csv", **columns), known="plant")
    result = harness.simulate(master := write(connected_kva()), study=asked)
    ours = allocated_in_opendss(master, result, tmp_path)
    true_hours = (true["lowest"] < 0.95).sum()
    assert 300 < true_hours < 3000 and np.abs(np.diff(true["l4 kvar"])).max() > 400  # the bank switches
    assert (ours["lowest"] < 0.95).sum() == pytest.approx(true_hours, rel=0.05)
    assert (result.steps["v_min"] < 0.95).sum() == pytest.approx(true_hours, rel=0.05)
    repairs = result.details.network.allocation.meters[0].cleaning.repairs
    assert {500, 2000, 4100, 6500} <= {repair.steps[0] for repair in repairs}


@pytest.mark.parametrize("engine", ["zbus", "opendss"])
def test_zones_and_a_load_with_its_own_readings(write, tmp_path, july, engine):
    meters = [
        {"element": "l4", "csv": exported(july, tmp_path / "recloser.csv", **by_phase("l4"))},
        {"element": "load.plant", "csv": exported(july, tmp_path / "plant.csv", kW="plant kw", kvar="plant kvar")},
    ]
    meters = [meter | {"clean": False} for meter in meters]
    asked = study(csv=exported(july, tmp_path / "head.csv", **by_phase("l1")), clean=False, meters=meters)
    result = harness.simulate(master := write(connected_kva()), study=asked, engine=engine)
    ours = allocated_in_opendss(master, result, tmp_path, **JULY)
    for column in (*by_phase("l1").values(), *by_phase("l4").values(), "plant kw"):
        assert np.quantile(np.abs(ours[column] - july[column]), 0.95) < 3, column
    assert np.quantile(np.abs(ours["lowest"] - july["lowest"]), 0.9) < 1e-3
    assert result.steps["source_kw"].to_numpy() == pytest.approx(ours["source kw"], abs=10)
    assert result.steps["when"][0] == "2025-07-10 00:00" and result.totals.hours == JULY["hours"]
    assert any("may miss the year's heaviest" in warning for warning in result.warnings)
    assert any("the secondary of transformer.sub" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("columns", "place", "checked"),
    [
        ({"kW": "source kw", "kvar": "source kvar"}, {}, ["source kw", "source kvar"]),
        ({"kW": "l1 kw"}, {"element": "line.l1"}, ["l1 kw"]),
        ({"Ia": "l1 ia", "Ib": "l1 ib", "Ic": "l1 ic"}, {}, ["l1 ia", "l1 ib", "l1 ic"]),
        ({"kW": "l4 kw", "kvar": "l4 kvar"}, {"element": "l4"}, ["l4 kw", "l4 kvar"]),
    ],
)
def test_each_kind_of_reading_is_matched_in_plain_opendss(write, tmp_path, july, columns, place, checked):
    asked = study(csv=exported(july, tmp_path / "head.csv", **columns), clean=False, known="plant", **place)
    master = write(connected_kva(1.0 if place else 40.0))  # the second has no solution as it stands
    ours = allocated_in_opendss(master, harness.simulate(master, study=asked), tmp_path, **JULY)
    for column in checked:
        assert np.quantile(np.abs(ours[column] - july[column]), 0.9) < 0.004 * july[checked[0]].max(), column
    assert ours["plant kw"].to_numpy() == pytest.approx(400, rel=0.02)


def test_loads_keep_the_pattern_of_their_own_shapes(write, tmp_path, july):
    lamps = f"new loadshape.dark npts=24 interval=1 mult={array([1] * 6 + [0] * 14 + [1] * 4)}"
    master = write(connected_kva(1.0, lamps, "edit load.plant daily=dark"))
    asked = study(csv=exported(july, tmp_path / "head.csv", kW="source kw"), clean=False)
    ours = allocated_in_opendss(master, harness.simulate(master, study=asked), tmp_path, **JULY)
    assert ours["plant kw"][12::24].max() < 2 and ours["plant kw"][2::24].min() > 100
    assert ours["source kw"].to_numpy() == pytest.approx(july["source kw"], abs=10)


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        ({"multiplier": 2.0}, "times what the model gives them"),
        ({"known": "h*", "multiplier": 0.5}, "have to give power"),
        ({"multiplier": 4.0}, "misses the readings"),
    ],
)
def test_an_implausible_allocation_draws_a_warning(write, tmp_path, july, caplog, more, warning):
    asked = study(csv=exported(july[:96], tmp_path / "head.csv", kW="source kw", kvar="source kvar"), **more)
    with caplog.at_level(logging.WARNING, "harness"):
        harness.solve(write(connected_kva(1.0)), study=asked)
    assert re.search(warning, caplog.text)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"element": "l44"}, "metered.element.*l44"),
        ({"known": "*"}, "feeds no load of its own"),
        ({"element": "l4", "meters": [{"element": "l2"}]}, "line.l2 is not downstream of line.l4"),
        ({"meters": [{"element": "l4", "csv": "short.csv"}]}, "short.csv.*do not cover"),
        ({"multiplier": 1000.0}, "no solution at the metered load"),
        ({"csv": "nowhere.csv"}, "nowhere.csv"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(write, tmp_path, july, monkeypatch, more, message):
    monkeypatch.chdir(tmp_path)
    exported(july[:100], tmp_path / "short.csv", kW="l4 kw")
    asked = study(**{"csv": exported(july, tmp_path / "head.csv", kW="source kw")} | more)
    with pytest.raises(harness.HarnessError, match=message):
        harness.solve(write(connected_kva(1.0)), study=asked)


def test_three_phase_loads_cannot_follow_the_phases_and_a_warning_says_so(tmp_path, july):
    asked = study(csv=exported(july, tmp_path / "head.csv", **by_phase("l1")), clean=False)
    result = harness.simulate(ELM / "connected_kva.dss", study=asked)
    assert any("to its total alone" in warning for warning in result.warnings)
    ours = allocated_in_opendss(ELM / "connected_kva.dss", result, tmp_path, **JULY)
    assert ours["l1 kw"].to_numpy() == pytest.approx(july["l1 kw"], abs=6)


def test_a_profile_in_kw_points_to_the_meters(tmp_path, july):
    day = july[:24].assign(kw=july["source kw"][:24] * 3300 / july["source kw"][:24].max())
    profile = {"csv": exported(day, tmp_path / "kw.csv", load="kw"), "normalize": True}
    for master, expected in (("connected_kva.dss", True), ("Master.dss", False)):  # with 9,300 and 3,300 kW
        warnings = harness.simulate(ELM / master, study={"profile": profile}).warnings
        assert any("[metered]" in warning for warning in warnings) == expected


@pytest.mark.slow
def test_elm_from_its_meter_file_to_a_plan(tmp_path):
    (tmp_path / "study.toml").write_text(
        f"format_version = 3\n[metered]\ncsv = '{ELM / 'metered.csv'}'\n[limits]\npreset = 'ansi-c84.1-a'\n", "utf-8"
    )
    master, out = ELM / "connected_kva.dss", tmp_path / "out"
    result = harness.optimize(master, study=tmp_path / "study.toml", out=out)
    before, after, read = (
        run(master, out / "allocation.dss"),
        run(master, out / "plan.dss"),
        pd.read_csv(ELM / "metered.csv"),
    )
    repairs = pd.read_csv(out / "repairs.csv")
    bad = np.any(
        [read["Timestamp"].between(a[:16], b[:16]) for a, b in zip(repairs.start, repairs.end, strict=True)], 0
    )
    kw = pd.to_numeric(read["kW"], errors="coerce")
    assert (bad == ~kw.between(1, 6000)).all()
    peak = kw[~bad].idxmax()
    assert before["source kw"].max() == pytest.approx(kw[peak], rel=0.005)
    assert before["source kw"][~bad].sum() == pytest.approx(kw[~bad].sum(), rel=0.005)
    assert before["source kvar"][peak] == pytest.approx(float(read["kvar"][peak]), rel=0.02)
    assert result.feasible and result.cost.capital <= 25_000 and after["lowest"].min() > 0.975
    assert result.options.loc["do nothing", "hours_outside"] == (before["lowest"] < 0.975 - 1e-5).sum()
    page = (out / "report.html").read_text("utf-8")
    assert "The metered load" in page and "2025-09-08 01:00" in page and "2025-07-24 17:00" in page
    assert b"loadshape" not in result.changes_dss and record(out)["year"]["source"] == "metered"
    again = harness.simulate(master, study=tmp_path / "study.toml", plan=out)
    assert again.totals.hours_outside == 0 and again.totals.peak_kw == pytest.approx(after["source kw"].max(), rel=1e-4)


@pytest.mark.slow
def test_each_feeder_of_a_batch_has_its_own_readings_and_a_changed_file_is_noticed(write, tmp_path, july):
    masters = [write(connected_kva(), f"{name}/master.dss") for name in ("north", "south")]
    for name, times in (("north", 1.0), ("south", 0.7)):
        exported(july.assign(kw=july["source kw"] * times), tmp_path / f"{name}.csv", kW="kw")
    asked = study(csv=str(tmp_path / "{feeder}.csv"), clean=False) | {"measures": "settings"}
    fleet = harness.batch(masters, study=asked, out=tmp_path / "out")
    folders = sorted(tmp_path / "out" / name for name in fleet.table["name"])
    peaks = [record(folder)["metered"]["meters"][0]["solved"]["peak_kw"] for folder in folders]
    assert peaks == pytest.approx(july["source kw"].max() * np.array([1.0, 0.7]), rel=0.005)
    exported(july.assign(kw=july["source kw"] * 0.6), tmp_path / "south.csv", kW="kw")
    assert "meter file, has changed" in harness.rerun(folders[1]).warnings[0]


def test_solve_takes_the_metered_peak_and_writes_the_allocation(write, tmp_path, july):
    exported(july, tmp_path / "head.csv", kW="source kw", kvar="source kvar")
    (tmp_path / "study.toml").write_text("[metered]\ncsv = 'head.csv'\nclean = false\n", "utf-8")
    master, out = write(connected_kva()), tmp_path / "out"
    assert cli("solve", master, "--study", tmp_path / "study.toml", "--out", out).returncode == 0
    stored, dss = record(out), session(master, out / "allocation.dss")
    assert stored["metrics"]["losses_kw"] == pytest.approx(dss.Circuit.Losses()[0] / 1e3, rel=1e-5)
    assert stored["metered"]["meters"][0]["solved"]["peak_kw"] == pytest.approx(july["source kw"].max(), rel=0.005)
    assert "from 2025-07-" in (out / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_plan_is_added_after_the_allocation_and_ours_comes_back_at_its_own_price(write, tmp_path, july):
    asked = study(csv=exported(july, tmp_path / "head.csv", kW="source kw", kvar="source kvar"), clean=False)
    master, asked = write(connected_kva()), asked | {"measures": "regulators", "search": {"effort": 0.3}}
    shed = harness.simulate(master, study=asked, plan=write("edit load.plant kw=0.001 kvar=0\n", "shed.dss"))
    assert shed.totals.peak_kw < july["source kw"].max() - 100
    first = harness.optimize(master, study=asked, out=tmp_path / "out")
    second = harness.optimize(master, study=asked, plan=tmp_path / "out")
    yours = second.options.loc["yours"]
    assert first.cost.capital > 0 and not second.details.yours.unpriced
    assert (yours["capital"], yours["feasible"]) == (first.cost.capital, first.feasible)
