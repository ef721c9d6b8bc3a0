"""The time that allocating a year of readings adds to a simulation."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import harness
from benchmarks.rig import CKT5, Figure, run_command

_TURNS = 3


def ckt5(public: Path) -> Iterator[Figure]:
    """The readings are ckt5's own year, made up to a fifth lighter by a slow swing, and with 100 kvar more."""
    steps = harness.simulate(public / CKT5).steps
    share = 0.9 + 0.1 * np.sin(np.arange(len(steps)) / 900)
    times = pd.date_range("2025-01-01", periods=len(steps), freq="60min")
    readings = pd.DataFrame(
        {"Time": times, "kW": steps["source_kw"] * share, "kvar": steps["source_kvar"] * share + 100}
    )
    with tempfile.TemporaryDirectory() as folder:
        readings.to_csv(Path(folder, "head.csv"), index=False, float_format="%.0f")
        (study := Path(folder, "study.toml")).write_text('[metered]\ncsv = "head.csv"\n', encoding="utf-8")
        pairs = [
            [run_command("simulate", public / CKT5, *more, writes=False).seconds for more in ((), ("--study", study))]
            for _ in range(_TURNS)
        ]
    plain_s, metered_s = (statistics.median(seconds) for seconds in zip(*pairs, strict=True))
    measured = f"{metered_s / plain_s:.1f}x ({metered_s:.1f} s against {plain_s:.1f})"
    yield Figure("ckt5: simulate with a meter file, against without", measured, "4x", metered_s <= 4 * plain_s)
