"""EPRI's J1 with smart inverters."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import harness
from benchmarks import peers
from benchmarks.rig import J1, Figure, run_command

VOLT_VAR = """new xycurve.vv npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[0.44 0.44 0 0 -0.44 -0.44]
new invcontrol.vv mode=voltvar vvc_curve1=vv refreactivepower=varmax"""
FARM = "new pvsystem.farm phases=3 bus1=b4832 kv=12.47 kva=2200 pmpp=2000 irradiance=1"
_WITH_INVERTERS = "settings,taps,inverters,regulators,capacitors"


def j1_with(public: Path, folder: Path, name: str, commands: str) -> Path:
    master = folder / f"{name}.dss"
    master.write_text(f'redirect "{public / J1}"\n{commands}\n', encoding="utf-8")
    return master


def inverters(public: Path) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        master = j1_with(public, folder, "volt_var", VOLT_VAR)
        (row,) = harness.validate(master, engine="zbus", acting=True, tolerance=1e-5).table.to_dict("records")
        measured = f"{row['max_voltage_error_pu']:.0e} pu, bare and on {row['random_plans_compared']} of 20 plans; "
        measured += f"{row['second_solutions']} on a second solution"
        yield Figure("J1 with volt-var, controls acting: against OpenDSS", measured, "1e-5 pu", row["passed"])

        ours, bare = (
            run_command("optimize", m, "--regulators", 1, "--capacitors", 1).rate for m in (master, public / J1)
        )
        measured = f"{ours / bare:.2f}x ({ours:,.0f} plans a second against {bare:,.0f})"
        yield Figure("J1 with volt-var: the search against that without", measured, "a third", ours >= bare / 3)


def histories(public: Path) -> Iterator[Figure]:
    """Where the verdict says that the limits are met, no history of the load may show otherwise."""
    with tempfile.TemporaryDirectory() as name:
        farm, plan = j1_with(public, Path(name), "farm", FARM), Path(name) / "plan.dss"
        for what, master, flags in (
            ("J1", public / J1, ()),
            ("J1 with a 2 MW farm, inverters allowed", farm, ("--measures", _WITH_INVERTERS)),
        ):
            run = run_command("optimize", master, *flags)
            plan.write_bytes(run.plan_dss)
            swept, walked, *at_rest = (
                peers.opendss_steps(master, plan, rest=rest, **{how: True}).outside
                for rest in (False, True)
                for how in ("sweep", "walk")
            )
            feasible = run.record["feasible"]
            bought = len(run.record["plan"]["regulators"] + run.record["plan"]["capacitors"])
            measured = f"{'meets' if feasible else 'misses'} the limits; {swept} steps outside in the sweep, {walked} "
            measured += f"in the walk; {sum(at_rest)} in both with the controls brought to rest; {bought} new devices; "
            measured += f"capital {run.record['cost']['capital']:,.0f}; {run.seconds:.0f} s"
            yield Figure(what, measured, "none outside, if it meets them", not (feasible and swept + walked))
