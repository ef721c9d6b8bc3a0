"""Rank warnings by whether they could change the answer.

A warning is routine only if the whole of it matches an entry here. A new or a reworded one is therefore shown in full.
"""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

_ROUTINE = (
    # These bear only on the map.
    r".+: cannot find the coordinates '.*'; going on without them\.",
    r".+: coordinates were not interpolated: .*",
    r"map\.crs is not used, as the model has no coordinates\. OpenDSS reads them with Buscoords\.",
    # These bear only on how long the study takes.
    r"Running the year in OpenDSS, which is slower, and not in zbus: .*",
    r"A process that helped to compile .*, so the others take over its share\.",
    # This tells only where a bundled model comes from.
    r"\w+ is an invented (feeder|model of two feeders)(, with invented shapes)?\.",
    # These tell of something that had no part in the study.
    r".+: skipped .+, which only EPRI's own build of OpenDSS knows\. It does not change the base case\.",
    r".+: this simulation is skipped, as the study runs its own year\.",
    r"The measure inverters is allowed, but the feeder has no PV system or storage unit\.",
    r"The measure switches has nothing to do: the model has no open line with both of its ends live\.",
    r"The front has \d+ plans; \d+ spread along it are kept \(see pareto\.max_points\)\.",
)
# The study itself was cut short or contradicted, which puts every figure in doubt.
_OF_THE_STUDY = re.compile(r"time limit|does not bear out|does not converge")


class Ranked(NamedTuple):
    material: list[str]  # these could change the answer; the gravest come first
    routine: list[str]


def ranked(warnings: Sequence[str], model_checks: Collection[str] = ()) -> Ranked:
    """Put first what looks wrong with the model, then what casts doubt on the study, and then the rest."""
    routine = [text for text in warnings if any(re.fullmatch(pattern, text) for pattern in _ROUTINE)]
    material = [text for text in warnings if text not in routine]
    material.sort(key=lambda text: (text not in model_checks, not _OF_THE_STUDY.search(text)))
    return Ranked(material, routine)
