"""Read the lines, transformers, reactors and capacitors of a solved feeder."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from harness.model.feeder.catalogue import UNITS
from harness.model.feeder.network import PHASES, Branch
from harness.opendss.compiled import Compiled, each
from harness.opendss.contexts import Dss
from harness.opendss.read.catalogue import length_unit
from harness.opendss.read.ratings import DEFAULT_AMPS, lines_rated_as_default, winding_weights

_DEFAULT_KVA, _KVA_KEYS = 1000.0, {"kva", "kvas", "normhkva"}  # OpenDSS's size of a transformer given none
_SWITCH_OHM = 2e-5  # a line with less impedance than this stands for a switch or a jumper


def terminals(dss: Dss, index: dict[str, int]) -> tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]:
    """The active element's buses, and its nodes by terminal."""
    element = dss.CktElement
    order, count = element.NodeOrder().tolist(), element.NumTerminals()
    size = len(order) // count
    buses = [index[name.partition(".")[0].lower()] for name in element.BusNames()[:count]]
    return tuple(buses), tuple([tuple(order[k : k + size]) for k in range(0, len(order), size)])


def read_branches(compiled: Compiled, index: dict[str, int]) -> list[Branch]:
    dss, element, branches = compiled.dss, compiled.dss.CktElement, []
    switched = {compiled.query(name, "switchedobj").lower() for name in compiled.enabled("swtcontrol")}
    rated_as_default = cache(lambda: lines_rated_as_default(compiled.script.commands))
    code_is_sized = cache(lambda code: not _KVA_KEYS.isdisjoint(compiled.given(f"xfmrcode.{code}")))
    # These keep step with the list of all branches, as a search for each by its name would be slow on a large feeder.
    lines, transformers = each(dss.Lines), each(dss.Transformers)
    for _ in each(dss.PDElements):
        kind, _, name = element.Name().partition(".")
        kind, (buses, nodes), phases = kind.lower(), terminals(dss, index), element.NumPhases()
        opened = [element.IsOpen(k + 1, 0) for k in range(len(buses))]
        conducts = tuple(
            not some or not all(element.IsOpen(k + 1, p + 1) for p in range(phases)) for k, some in enumerate(opened)
        )
        amps, full_name = element.NormalAmps(), f"{kind}.{name}"
        own: dict[str, Any] = {}
        kvas: Sequence[float] = ()
        if kind == "line":
            own = line_fields(next(lines), amps, full_name in switched, rated_as_default)
        elif kind == "transformer":
            unit = next(transformers)
            own, kvas = _transformer_fields(unit, phases, nodes)
            own["stated_rating"] = _states_size(compiled, kvas) or bool(
                (code := unit.XfmrCode()) and code_is_sized(code)
            )
        elif kind == "reactor" and len(set(buses)) > 1:
            own = {"reactance_ohm": (compiled.number(full_name, "x"),) * 2}
        elif kind == "autotrans":
            kv, no = tuple(compiled.numbers(full_name, "kvs")), (False,) * len(buses)
            own, kvas = (
                {"winding_kv": kv, "winding_delta": no, "winding_earthed": no},
                compiled.numbers(full_name, "kvas"),
            )
            own["stated_rating"] = _states_size(compiled, kvas)
        branch = Branch(kind, name, buses, nodes, phases, conducts, not any(opened), amps, **own)
        weights = winding_weights(branch, kvas) if kvas else ()
        branches.append(replace(branch, winding_weights=weights) if weights else branch)
    return branches


def line_fields(line: Dss, amps: float, switched: bool, rated_as_default: Callable[[], set[str]]) -> dict[str, Any]:
    """Return the fields of the active line's `Branch`. It is `switched` if a SwtControl has it."""
    phases, called_switch = line.Phases(), bool(line.IsSwitch() or switched)
    # Wires have no default rating, so a line of them has only what they state.
    stated = amps != DEFAULT_AMPS or line.Geometry() or line.Spacing() or f"line.{line.Name()}" in rated_as_default()
    length, km, reactances = line.Length(), UNITS[length_unit(line)][1], line.XMatrix().tolist()
    own_x, mutual_x = reactances[0] * length, (reactances[1] * length if phases > 1 else 0.0)
    ohms = abs(complex(line.RMatrix()[0] * length, own_x))
    return {
        "reactance_ohm": (own_x - mutual_x, own_x),
        "switch": called_switch or ohms < _SWITCH_OHM,
        "called_switch": called_switch,
        "stated_rating": bool(stated),
        "length": length,
        "length_km": km and km * length,
    }


def _transformer_fields(
    unit: Dss, phases: int, nodes: tuple[tuple[int, ...], ...]
) -> tuple[dict[str, Any], tuple[float, ...]]:
    """The fields of the active transformer's `Branch`, and the kVA of its windings."""
    windings = []
    for k in range(len(nodes)):
        unit.Wdg(k + 1)
        windings.append((unit.kV(), unit.IsDelta(), unit.Rneut() >= 0, unit.kVA()))
    kv, delta, earthed, kvas = zip(*windings, strict=True)
    unit.Wdg(1)
    x = unit.Xhl() / 100 * kv[0] ** 2 * 1e3 / kvas[0]
    if phases == 1 and all(node in PHASES for node in nodes[0]):
        x /= 3  # as seen from phase to neutral
    return {
        "reactance_ohm": (x, x),
        "winding_kv": kv,
        "winding_delta": delta,
        "winding_earthed": earthed,
    }, kvas


def _states_size(compiled: Compiled, kvas: Sequence[float]) -> bool:
    """Whether the script gave the active transformer its size."""
    return kvas[0] != _DEFAULT_KVA or not _KVA_KEYS.isdisjoint(compiled.given_to_active())
