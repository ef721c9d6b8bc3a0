"""The year, and planning studies, against plain OpenDSS stepping through the same year."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import harness
from benchmarks import generate, peers
from benchmarks.rig import BW33, BW69, CKT5, IEEE123, IEEE8500, Figure, run_command
from harness.study.bundled import models_folder

_CKT5_CURE = "batchedit capcontrol..* type=voltage ptratio=60 onsetting=121.5 offsetting=125"
_SHAPES, _BUSES, _QUARTER_HOURS = 1000, 3334, 35_040


def year(public: Path) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        cure = Path(folder, "cure.dss")
        cure.write_text(_CKT5_CURE, encoding="utf-8")
        rio = models_folder() / "rio_claro_year" / "master.dss"
        for label, master, plan in (
            ("rio_claro_year", rio, None),
            ("ckt5", public / CKT5, None),
            ("ckt5 with its banks set", public / CKT5, cure),
        ):
            peer = peers.opendss_steps(master, plan)
            found = harness.simulate(master, plan=plan, threads=1)
            ours, moves = found.totals, found.totals.tap_moves + found.totals.bank_moves
            error = abs(ours.losses_kwh / peer.losses_kwh - 1)
            measured = f"{ours.hours_outside:.0f} h outside against {peer.outside}; energy within {error:.0e}; "
            measured += f"{moves} moves against {peer.moves}"
            met = abs(ours.hours_outside - peer.outside) <= max(2, 0.02 * peer.outside) and error <= 0.002
            yield Figure(
                f"{label}: the year", measured, "2 %, 0.2 %, 5 %", met and abs(moves - peer.moves) <= 0.05 * peer.moves
            )
            if master != rio:
                ratio = peer.seconds / found.seconds
                measured = f"{ratio:.0f}x ({found.seconds:.1f} s against {peer.seconds:.0f})"
                yield Figure(f"{label}: speed on one core", measured, "30x", ratio >= 30)
    run = run_command("optimize", public / CKT5)
    measured = f"{run.seconds:.0f} s against {peer.seconds:.0f}"
    yield Figure(
        "ckt5: the whole planning study against one year in OpenDSS", measured, "less", run.seconds < peer.seconds
    )


def many_shapes(_: Path) -> Iterator[Figure]:
    rng, day = np.random.default_rng(0), np.arange(_QUARTER_HOURS) / 96 * 2 * np.pi
    with tempfile.TemporaryDirectory() as folder:
        lines, runs = generate.elements(0, _BUSES), []
        for k in range(_SHAPES):
            values = 0.6 + 0.3 * np.sin(day + rng.uniform(0, 1)) + rng.uniform(-0.1, 0.1, _QUARTER_HOURS)
            values.astype("<f4").tofile(Path(folder, f"s{k}.sng"))
        shapes = [f"New Loadshape.s{k} npts={_QUARTER_HOURS} minterval=15 sngfile=s{k}.sng" for k in range(_SHAPES)]
        lines = [f"{line} yearly=s{k % _SHAPES}" if "Load." in line else line for k, line in enumerate(lines)]
        lines += [f"New Load.odd{k} bus1=b{k + 1}.1 phases=1 kv=7.2 kw=0.1 yearly=s{k}" for k in range(_SHAPES)]
        master, study = Path(folder, "master.dss"), Path(folder, "study.toml")
        master.write_text(generate.script([*shapes, *lines]), encoding="utf-8")
        for hours in (876, 8760):
            study.write_text(f"format_version = 2\n[year]\nhours = {hours}\n", encoding="utf-8")
            runs.append(run_command("simulate", master, "--study", study))
    short, long = (run.record["figures"]["seconds"] for run in runs)
    name, peak_mb = "10,000 nodes on 1,000 quarter-hour shapes", max(run.peak_mb for run in runs)
    yield Figure(f"{name}: memory, all processes", f"{peak_mb:.0f} MB", "under 2 GB", peak_mb < 2048)
    measured = f"{long / short:.1f}x ({long:.1f} s against {short:.1f})"
    yield Figure(f"{name}: ten times the steps", measured, "at most 12x", long / short <= 12)


def planning(public: Path) -> Iterator[Figure]:
    la_guayaquil = models_folder() / "la_guayaquil" / "master.dss"
    names = (CKT5, BW33, BW69, "13Bus/IEEE13Nodeckt.dss", "34Bus/ieee34Mod1.dss", IEEE123, IEEE8500)
    with tempfile.TemporaryDirectory() as folder:
        masters = {"la_guayaquil": la_guayaquil} | {name: public / name for name in names}
        masters[f"{IEEE123} at 1.4 times its load"] = heavy = Path(folder, "heavy.dss")
        heavy.write_text(f'redirect "{masters.pop(IEEE123)}"\nset loadmult=1.4\n', encoding="utf-8")
        for name, master in masters.items():
            run, plan = run_command("optimize", master, "--year"), Path(folder, "plan.dss")
            plan.write_bytes(run.plan_dss)
            before, after = (peers.opendss_steps(master, given, sweep=name != CKT5).outside for given in (None, plan))
            allowed = before // 10 if name == IEEE8500 else 0
            measured = f"{before} steps outside before, {after} after; capital {run.record['cost']['capital']:,.0f}; "
            measured += f"{run.seconds:.0f} s, {run.peak_mb:.0f} MB"
            most_mb = 400 if "34Bus" in name else 1024
            yield Figure(name, measured, f"{allowed} steps, {most_mb} MB", after <= allowed and run.peak_mb < most_mb)
