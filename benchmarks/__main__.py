"""python -m benchmarks FOLDER [PART...]: print each figure, and exit 1 if one misses its floor."""

import argparse
import sys
from pathlib import Path

import harness
from benchmarks import quality, speed

PARTS = {
    part.__name__: part
    for part in (
        quality.accuracy,
        quality.optimality,
        speed.throughput,
        speed.study,
        speed.commands,
        speed.scaling,
        speed.memory,
        speed.fleet,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("folder", type=Path, help="the public feeders; see docs/benchmarks.md")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(unknown)}")
    harness.validate("baran_wu_33", samples=0)  # compiles the kernels outside any timing
    print("| Figure | Measured | Floor | Met |\n|---|---|---|---|")
    missed = False
    for name in arguments.parts or PARTS:
        for figure in PARTS[name](arguments.folder.absolute()):
            print(
                f"| {figure.name} | {figure.measured} | {figure.floor} | {'yes' if figure.met else 'NO'} |", flush=True
            )
            missed |= not figure.met
    sys.exit(missed)


if __name__ == "__main__":
    main()
