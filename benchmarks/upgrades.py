"""EPRI's ckt5 with larger conductors and transformers allowed."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import peers
from benchmarks.rig import CKT5, Figure, run_command

_OTHERS = "settings,taps,regulators,capacitors,inverters"


def upgrades(public: Path) -> Iterator[Figure]:
    without, run = (
        run_command("optimize", public / CKT5, "--measures", measures)
        for measures in (_OTHERS, f"{_OTHERS},conductors,transformers")
    )
    with tempfile.TemporaryDirectory() as folder:
        plan = Path(folder, "plan.dss")
        plan.write_bytes(run.plan_dss)
        year = peers.opendss_steps(public / CKT5, plan, loading=True)
    peak = max(share for name, share in year.peak_loading.items() if name.startswith(("line.", "transformer.")))
    measured = f"{run.record['loading']['overloaded_before']} elements overloaded before; after, a peak loading of "
    measured += f"{peak:.0%} and {year.outside} h outside; capital {run.record['cost']['capital']:,.0f}"
    yield Figure("ckt5 with every measure", measured, "100 %, 0 h", peak <= 1 and not year.outside)
    measured = f"{run.seconds / without.seconds:.1f}x ({run.seconds:.0f} s against {without.seconds:.0f})"
    yield Figure("The whole command, against without those two", measured, "3x", run.seconds <= 3 * without.seconds)
