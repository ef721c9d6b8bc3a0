"""Compare two compiled models, object by object, so that it does not matter how a script words its changes."""

import json
import re
from collections.abc import Iterator

from harness.model.feeder.changes import OPEN, OPTIONS, TERMINALS, Change, Properties, Terminal
from harness.opendss.compiled import Compiled

_EVERY_PROPERTY = 1  # OpenDSS's flag for JSON that has the defaults too
_WHOLE_MATRIX = 2  # its code for rebuilding the admittance matrix, which brings derived properties up to date
_SHAPES = ("loadshape", "tshape", "priceshape")
_OPTIONS = (
    "loadmult", "genmult", "year", "%growth", "loadmodel", "frequency", "loadshapeclass", "cktmodel", "defaultdaily",
    "defaultyearly", "seasonrating", "seasonsignal",
)  # fmt: skip
_DATA_CLASSES = (
    *_SHAPES, "linecode", "xycurve", "growthshape", "tcc_curve", "spectrum", "wiredata", "cndata", "tsdata",
    "linespacing", "linegeometry", "xfmrcode", "dynamicexp",
)  # fmt: skip
_WOUND = ("transformer", "autotrans")
# Unless the script has given them, OpenDSS prints these matrices of a capacitor or a reactor from stray memory.
_STRAY_MATRIX = re.compile(r'"[crx]matrix":\[\[.*?\]\],')
_NO_NUMBER = re.compile(r"(?<=[:,\[])\s*[-+]?(nan|inf\w*)(?=[,\]}])")
# These tell of the last solution or of the model's history, or repeat another property under a second name.
_PASSED_OVER = (
    "name", "like", "wdgcurrents", "tapnum", "buses", "conns", "kvs", "kvas", "taps", "pctrs", "x12", "x13", "x23",
    "pvsystemlist", "csvfile", "sngfile", "dblfile", "pqcsvfile", "kwneed",
)  # fmt: skip
_DISPATCH = ("state", "pctdischarge", "pctcharge")  # of storage, which any solve sets if something dispatches it

_Printed = tuple[str, tuple[Terminal, ...], tuple[tuple[int, int], ...]]  # the JSON, the terminals, what is open


def read_changes(before: Compiled, after: Compiled, with_shapes: bool) -> tuple[Change, ...]:
    """Load shapes can take hundreds of megabytes, so they are compared only `with_shapes`."""
    changes = [Change(OPTIONS, _options(before), _options(after))]
    for side in (before, after):
        side.dss.YMatrix.BuildYMatrixD(_WHOLE_MATRIX, True)
    dispatched = bool(before.enabled("storagecontroller"))
    for kind in map(str.lower, after.dss.Basic.Classes()):
        if with_shapes or kind not in _SHAPES:
            old = dict(_objects(before, kind))
            changes += [
                Change(
                    name,
                    _properties(kind, old[name], dispatched) if name in old else {},
                    _properties(kind, printed, dispatched),
                )
                for name, printed in _objects(after, kind)
                if printed != old.get(name)
            ]
    return tuple(change for change in changes if change.keys)


def _options(compiled: Compiled) -> Properties:
    """The signal of the seasons outlives `clear`, so where no rating follows it, it may be an earlier model's."""
    options = {name: compiled.option(name) for name in _OPTIONS}
    return options if options["seasonrating"].lower().startswith(("y", "t")) else options | {"seasonsignal": ""}


def _objects(compiled: Compiled, kind: str) -> Iterator[tuple[str, _Printed]]:
    """Disabled elements are among them."""
    dss = compiled.dss
    dss.Basic.SetActiveClass(kind)
    more = dss.ActiveClass.First()
    while more:
        text = dss.Element.ToJSON(_EVERY_PROPERTY).lower()
        if kind in ("capacitor", "reactor") and not _STRAY_MATRIX.search(dss.Element.ToJSON().lower()):
            text = _STRAY_MATRIX.sub("", text)
        connected = kind not in _DATA_CLASSES and (kind in _WOUND or '"bus1"' in text)
        printed = (text, _terminals(compiled), _open_conductors(compiled)) if connected else (text, (), ())
        yield f"{kind}.{dss.ActiveClass.Name().lower()}", printed
        more = dss.ActiveClass.Next()


def _terminals(compiled: Compiled) -> tuple[Terminal, ...]:
    """OpenDSS takes the nodes that are not written as 1, 2, 3 for the phases, and as ground for the rest."""
    element, terminals = compiled.dss.CktElement, []
    phases, conductors = element.NumPhases(), element.NumConductors()
    for text in element.BusNames():
        bus, *written = text.lower().split(".")
        given = [int(node) for node in written if node.isdigit()]
        terminals.append((bus, (*given, *range(len(given) + 1, phases + 1), *[0] * conductors)[:conductors]))
    return tuple(terminals)


def _open_conductors(compiled: Compiled) -> tuple[tuple[int, int], ...]:
    element = compiled.dss.CktElement
    ends = [end for end in range(1, element.NumTerminals() + 1) if element.IsOpen(end, 0)]
    return tuple((end, c) for end in ends for c in range(1, element.NumPhases() + 1) if element.IsOpen(end, c))


def _properties(kind: str, printed: _Printed, dispatched: bool) -> Properties:
    text, terminals, opened = printed
    properties: Properties = json.loads(_NO_NUMBER.sub("null", text))
    passed_over = [*_PASSED_OVER, *(("bus", "bus1", "bus2") if terminals else ())]
    if kind == "storage":  # its kW are what it gives now, and the setting is its per cent of discharge
        passed_over += ["kw", *(_DISPATCH if dispatched or properties["dispmode"] != "default" else ())]
    for key in passed_over:
        properties.pop(key, None)
    return properties | {TERMINALS: terminals, OPEN: opened} if terminals else properties
