"""Read a plan's edits back from OpenDSS, and check that each did what the work order says and nothing else.

OpenDSS takes any command in silence, and some do less or more than they seem to. So each element that the plan adds or
alters is asked for what its commands set, for what its measure promises, and for what must stay as it was.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from harness.model.errors import WrongEdit
from harness.model.feeder.catalogue import UNITS
from harness.model.feeder.network import Network
from harness.model.plans.commands import ANY, Commands, Values, quoted
from harness.model.text import counted
from harness.opendss.compiled import Compiled
from harness.opendss.read.catalogue import balanced
from harness.opendss.read.inverter_output import wrong_outputs
from harness.opendss.script import vocabulary

_INVERTER = ("bus1", "phases", "enabled", "kv", "kva", "kvarmax", "kvarmaxabs")
# By class: what an alteration must leave alone, unless that is what it is for.
_KEPT = {
    "line": ("bus1", "bus2", "phases", "enabled", "normamps", "length_km", "ohms"),
    "transformer": ("phases", "windings", "enabled", "normamps", "kva 1"),
    "capacitor": ("bus1", "phases", "enabled", "conn", "kv", "kvar"),
    "regcontrol": ("transformer", "winding", "enabled", "vreg", "band", "r", "x", "ptratio", "ctprim", "delay"),
    "capcontrol": ("capacitor", "enabled"),
    "load": ("bus1", "phases", "enabled", "conn", "kv", "kw", "kvar"),
    "pvsystem": (*_INVERTER, "pmpp", "%pmpp", "irradiance"),
    "storage": (*_INVERTER, "kwrated", "kwhrated", "kwhstored"),
}
_KEPT_BY_WINDING = ("bus", "conn", "kv", "tap")
_BY_WINDING = (*_KEPT_BY_WINDING, "kva", "%r")
_LISTS_BY_WINDING = {"kvas": "kva", "%rs": "%r"}
_IMPEDANCES = ("ohms", "reactance")  # of a line's whole length, for balanced currents
_WORDS = ("bus", "bus1", "bus2", "enabled")  # the properties, other than numbers, that read back as they are written
_LISTS = ("states", "monbusesvbase")  # which look like a number where they have one entry
_SAME = 1e-5  # OpenDSS prints some properties to six digits
_SAME_OHMS = 0.02  # a geometry's resistance depends a little on the line's own earth


class EditCheck:
    """Make it before the measures are applied. Call `applied` before any solve, and `require_right` after one."""

    def __init__(self, compiled: Compiled, network: Network, plan: Commands) -> None:
        self._compiled, self._network = compiled, network
        self._expected: dict[str, Values] = defaultdict(dict)
        self._wrong: list[str] = []
        self._switched = plan.switched
        for name, properties in plan.elements:
            self._expected[name] |= _set_by(name, vocabulary.split(properties))
        new, meant = set(self._expected), defaultdict[str, set[str]](set)
        for change in plan.alterations:
            for name, values in _edits(change.commands):
                promised = change.promises.get(name)
                self._expected[name] |= values | (promised or {})
                meant[name] |= set(values if promised is None else promised)
        for name in meant.keys() - new:
            kept = [key for key in self._kept(name) if key not in meant[name]]
            self._expected[name] |= {key: self._before(name, key) for key in kept}

    def _kept(self, name: str) -> list[str]:
        kind = name.partition(".")[0]
        windings = int(self._compiled.number(name, "windings")) if kind == "transformer" else 0
        return [*_KEPT.get(kind, ()), *(f"{key} {w + 1}" for w in range(windings) for key in _KEPT_BY_WINDING)]

    def _before(self, name: str, key: str) -> str | float:
        if key == "ohms":  # only a solve brings a line's matrix up to date
            return self._network.equipment.catalogue.spans[self._network.branch_index[name]].ohms
        return self._read(name, key)

    def _read(self, name: str, key: str) -> str | float:
        """`key` is a property, with its winding if it has one; or one of `_IMPEDANCES`, or a line's length in km."""
        dss, (prop, _, winding) = self._compiled.dss, key.partition(" ")
        if key in (*_IMPEDANCES, "length_km"):
            line, span = dss.Lines, self._network.equipment.catalogue.spans[self._network.branch_index[name]]
            line.Name(name.partition(".")[2])
            if key == "length_km":
                each = UNITS[line.Units() or span.unit][1]
            else:
                each = balanced(line.RMatrix() if key == "ohms" else line.XMatrix(), line.Phases())
            return float(line.Length() * (1.0 if each is None else each))
        if winding:
            dss.Transformers.Name(name.partition(".")[2])
            dss.Transformers.Wdg(int(winding))
        return self._compiled.query(name, prop)

    def applied(self) -> None:
        """A solve would move taps and banks, so all but the impedances are read now."""
        self._compare(impedances=False)

    def require_right(self) -> None:
        """The feeder is of no use afterwards."""
        self._compare(impedances=True)
        self._compare_switches()
        inverters = {
            name: own.get("pf") for name, own in self._expected.items() if name.startswith(("pvs", "storage."))
        }
        self._wrong += wrong_outputs(self._compiled, inverters)
        if self._wrong:
            more = f", and {counted(len(self._wrong) - 1, 'other value')} too" if len(self._wrong) > 1 else ""
            raise WrongEdit(
                f"{self._compiled.script.path}: in OpenDSS, a plan's commands do not do what its work order says, so "
                f"that plan is not given. {self._wrong[0]}{more}. Keep the study off that element, with rules.lock or "
                "the measure's `exclude`."
            )

    def _compare_switches(self) -> None:
        """A control that holds a switch acts only in a solve, and may put it back."""
        element = self._compiled.dss.CktElement
        for name, closed in self._switched.items():
            self._compiled.dss.Circuit.SetActiveElement(name)
            if closed != (element.Enabled() and not element.IsOpen(1, 0) and not element.IsOpen(2, 0)):
                self._wrong.append(f"{name} is {'open' if closed else 'closed'} after a solve, and should not be")

    def _compare(self, impedances: bool) -> None:
        for name, values in self._expected.items():
            for key in (key for key in values if (key in _IMPEDANCES) == impedances and values[key] != ANY):
                found, wanted = self._read(name, key), values[key]
                if not _same(found, wanted, _SAME_OHMS if impedances else _SAME):
                    what = key.replace(" ", " of winding ")
                    self._wrong.append(f"{name} has {what} = {_shown(found)}, where it should have {_shown(wanted)}")


def _edits(commands: Iterable[str]) -> Iterator[tuple[str, Values]]:
    """The element of each `edit` command, and what that sets."""
    for command in commands:
        (_, verb), *pairs = vocabulary.split(command)
        if verb == "edit":
            yield pairs[0][1], _set_by(pairs[0][1], pairs[1:])


def _set_by(name: str, pairs: Iterable[tuple[str, str]]) -> Values:
    values: Values = {}
    winding = "1"
    for key, value in pairs:
        if key == "wdg":
            winding = value
        elif key in _LISTS_BY_WINDING and name.startswith("transformer."):
            entries = re.findall(r"[^\s,\[\]]+", value)
            values |= {f"{_LISTS_BY_WINDING[key]} {k}": entry for k, entry in enumerate(entries, 1)}
        elif key in _WORDS or key not in _LISTS and _number(value) is not None:
            values[f"{key} {winding}" if name.startswith("transformer.") and key in _BY_WINDING else key] = value
    return values


def _number(value: str | float) -> float | None:
    text = str(value).strip("[] ,")
    return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else None


def _same(found: str | float, wanted: str | float, share: float) -> bool:
    a, b = _number(found), _number(wanted)
    if a is None or b is None:
        return str(found).lower() == str(wanted).lower()
    return math.isclose(a, b, rel_tol=share, abs_tol=1e-12)


def _shown(value: str | float) -> str:
    return quoted(str(value)) if (number := _number(value)) is None else f"{number:.6g}"
