"""What a model may ask of OpenDSS. A command that is not listed here only reports, and is left out."""

import re
from functools import cache

from harness.opendss.script import vocabulary

BUILDING = frozenset({
    "select", "enable", "disable", "reset", "open", "close", "clear", "clearall", "calcvoltagebases",
    "setkvbase", "buildy", "init", "allocateloads", "estimate", "makebuslist", "makeposseq", "reduce",
    "interpolate", "reconductor", "setloadandgenkv", "setbusxy", "reprocessbuses", "remove",
})  # fmt: skip
SOLVING = frozenset({
    "solveall", "_initsnap", "_solvenocontrol", "_samplecontrols", "_docontrolactions", "_solvedirect",
    "_solvepflow", "next",
})  # fmt: skip
WITHHELD_OPTIONS = frozenset({
    "editor", "tracecontrol", "datapath", "demandinterval", "diverbose", "casename", "log", "recorder",
    "overloadreport", "voltexceptionreport", "showexport", "querylog", "registryupdate", "showreports",
    "dssvisualizationtool", "activeactor", "cpu", "parallel", "concatenatereports",
    "totaltime", "steptime", "processtime",
})  # fmt: skip
SIMULATING = frozenset({"capacity", "finishtimestep", "updatestorage", "cleanup"})  # in any mode
ALSO_WRITING = frozenset({"estimate", "reduce", "remove"})  # run by us in a scratch folder, or without their export
NAMING = frozenset({"reduce", "remove"})  # these make or rename elements
FREQUENCY_OPTIONS = frozenset({"frequency", "harmonics"})
SIMULATION_OPTIONS = FREQUENCY_OPTIONS | {"mode", "hour", "sec", "time", "stepsize", "h", "number"}

# For splitting a circuit between processors (A-Diakoptics), and for EPRI's map viewer.
EPRI_OPTIONS = (
    "linkbranches", "num_subcircuits", "adiakoptics", "coverage", "usemylinkbranches", "giscolor", "gisthickness",
)  # fmt: skip
EPRI_COMMANDS = ("tear_circuit", "gis")  # by their beginnings
EPRI_ONLY = "which only EPRI's own build of OpenDSS knows. It does not change the base case."

LIBRARIES = frozenset({"usermodel", "shaftmodel", "dynadll"})
BINARY = ("sngf", "dblf")  # by their beginnings
FILES = frozenset({"sngfile", "dblfile", "csvfile", "pqcsvfile"})
FILE_ARRAY = re.compile(r"\s*(file|sngf\w*|dblf\w*)\s*=", re.IGNORECASE)

# OpenDSS allocates by these before it looks at any data.
_MOST = {"phases": 100, "nphases": 100, "nconds": 100, "windings": 100, "numsteps": 1000, "npts": 50_000_000}
# Each starts with a plain word in lower case, which is found many times faster than a choice of words in any case.
_FILE_OR_LARGE_SIZE = tuple(
    re.compile(pattern)
    for pattern in (
        r"file\s*=",
        r"sngf\w*\s*=",
        r"dblf\w*\s*=",
        *(rf"{name}\s*=\s*(\d{{3}}|[\d.]+e)" for name in _MOST),
    )
)
_TIME_MODES = {"y": "yearly", "da": "daily", "du": "duty"}  # by the shortest spelling that OpenDSS takes
_SHAPES = ("loadshape", "tshape", "priceshape")


@cache
def is_plain(kind: str) -> bool:
    """Whether no property of this class names a file or a library, or writes anything."""
    if kind not in vocabulary.class_names() or kind in ("energymeter", "monitor", "fuse", *_SHAPES):
        return False
    return not (LIBRARIES | FILES | {"debugtrace"}).intersection(vocabulary.property_names(kind))


def needs_a_look(line: str) -> bool:
    """Whether the line may name a file, or ask for a size that is past its limit."""
    line = line.casefold()
    return any(pattern.search(line) for pattern in _FILE_OR_LARGE_SIZE)


def writes_a_file(kind: str, name: str, value: str) -> bool:
    if name == "action":
        return kind in ("energymeter", "monitor") or kind in _SHAPES and not value.lower().startswith("n")
    return name in ("debugtrace", "memorymapping") or name in LIBRARIES


def time_mode(options: list[tuple[str, str]]) -> str:
    """The last of yearly, daily and duty that these options set. The mode `time` takes its shapes by their class."""
    shape_class = dict(options).get("loadshapeclass", "")
    modes = [shape_class if value.startswith("t") else value for name, value in options if name == "mode"]
    named = [mode for value in modes for start, mode in _TIME_MODES.items() if value.startswith(start)]
    return named[-1] if named else ""


def timed_control_mode(options: list[tuple[str, str]]) -> str:
    """The control mode that these options end with, unless it is static or off."""
    mode = dict(options).get("controlmode", "")
    return mode if mode.startswith(("t", "e", "m")) else ""


def check_size(name: str, value: str) -> None:
    if name in _MOST and re.fullmatch(r"\d+\.?\d*(e\+?\d+)?", value.lower()) and float(value) > _MOST[name]:
        raise ValueError(f"{name}={value} is past the limit of {_MOST[name]:,}")
