"""python -m benchmarks [PART...]: print each figure, and exit 1 if one is not as required."""

import argparse
import os
import sys
from pathlib import Path

import harness
from benchmarks import (
    ahead,
    cures,
    hosting,
    inverters,
    large,
    metered,
    quality,
    release,
    rewiring,
    speed,
    upgrades,
    utility,
    year,
)
from benchmarks.ablation import fixed, planning
from benchmarks.fuzz.run import fuzz
from benchmarks.rig import FEEDERS_VARIABLE

PARTS = {
    part.__name__: part
    for part in (
        quality.accuracy,
        quality.optimality,
        speed.throughput,
        speed.commands,
        speed.scaling,
        speed.memory,
        speed.fleet,
        year.year,
        year.many_shapes,
        year.planning,
        fuzz,
        cures.cures,
        inverters.inverters,
        inverters.histories,
        upgrades.upgrades,
        utility.planning_by_size,
    )
} | {  # a part in pieces, which can be run together or one by one
    "utility.solve": utility.solve,
    "utility.plan": utility.plan,
    "utility.services": utility.services,
    "utility.phases": utility.phases,
    "metered": metered.ckt5,
    "ahead.exhaustive": ahead.exhaustive,
    "ahead.connections": ahead.elm_connections,
    "ahead.ckt5": ahead.ckt5,
    "hosting.accuracy": hosting.accuracy,
    "hosting.speed": hosting.speed,
    "rewiring.published": rewiring.published,
    "rewiring.ieee123": rewiring.heavy_ieee123,
    "rewiring.agreement": rewiring.agreement,
    "rewiring.speed": rewiring.speed,
    "ablation.multistart": fixed.multistart_parts,
    "ablation.screening": fixed.screening,
    "ablation.planning": planning.planning_parts,
    "large.fixed": large.fixed,
    "large.planning": large.planning,
    "release": release.small_studies,
}


def _pieces(name: str) -> list[str]:
    return [piece for piece in PARTS if name in (piece, piece.partition(".")[0])]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        help=f"any of {', '.join(PARTS)}; what stands before a dot names all its pieces; default: all",
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if not _pieces(name)]:
        parser.error(f"unknown part: {', '.join(unknown)}")
    public = Path(os.environ.get(FEEDERS_VARIABLE, "")).absolute()
    if not os.environ.get(FEEDERS_VARIABLE) or not public.is_dir():
        parser.error(f"set {FEEDERS_VARIABLE} to the folder of public feeders; see docs/benchmarks.md")
    harness.validate("baran_wu_33", samples=0)  # compiles the kernels outside any timing
    print("| Figure | Measured | Required | Met |\n|---|---|---|---|")
    missed = False
    for name in [piece for part in arguments.parts for piece in _pieces(part)] or PARTS:
        for figure in PARTS[name](public):
            print(
                f"| {figure.name} | {figure.measured} | {figure.required} | {'yes' if figure.met else 'NO'} |",
                flush=True,
            )
            missed |= not figure.met
    sys.exit(missed)


if __name__ == "__main__":
    main()
