"""The fuzzer's full run."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from benchmarks.fuzz.models import draw
from benchmarks.fuzz.trial import Verdict, trial
from benchmarks.rig import Figure

_MODELS = 2000
_MOST_SEEDS_SHOWN = 10


def fuzz(_: Path) -> Iterator[Figure]:
    """Seeds are drawn until plain OpenDSS has solved as many models as are wanted."""
    seeds: dict[Verdict, list[int]] = defaultdict(list)
    log, quiet, seed = logging.getLogger("harness"), logging.NullHandler(), 0
    log.addHandler(quiet)
    while seed - len(seeds[Verdict.UNSOLVED]) < _MODELS:
        seeds[trial(draw(seed)).verdict].append(seed)
        seed += 1
    log.removeHandler(quiet)
    for verdict in Verdict:
        measured, wrong = f"{len(seeds[verdict]):,}", verdict is Verdict.WRONG
        if seeds[verdict] and verdict in (Verdict.WRONG, Verdict.RESCUED, Verdict.SECOND, Verdict.REFUSED):
            measured += f" (seeds such as {', '.join(map(str, seeds[verdict][:_MOST_SEEDS_SHOWN]))})"
        yield Figure(f"Random models: {verdict.value}", measured, "0" if wrong else "", not (wrong and seeds[verdict]))
