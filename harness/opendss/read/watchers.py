"""Find what has a sensor on each line, so that it can stay on its bus when the line is moved."""

from collections import defaultdict

from harness.model.feeder.network import Watcher
from harness.model.plans.commands import quoted
from harness.opendss.compiled import Compiled
from harness.opendss.state import dispatch_commands, read_switches, switch_commands, switched_terminal

_METERING = ("monitor", "energymeter", "sensor", "capcontrol", "storagecontroller", "gendispatcher", "espvlcontrol")
_PROTECTIVE = ("fuse", "recloser", "relay")


def read_watchers(compiled: Compiled) -> dict[tuple[str, int], tuple[Watcher, ...]]:
    """`compiled` is as its script leaves it, before any solve of ours."""
    found = defaultdict(list)
    for kind in (*_METERING, *_PROTECTIVE):
        keys = ("element", "terminal") if kind in _METERING else ("monitoredobj", "monitoredterm")
        for name in compiled.enabled(kind):
            element = compiled.query(name, keys[0]).lower()
            if element.startswith("line."):
                watcher = Watcher(quoted(name), *keys, *side_effects(compiled, kind, name))
                found[element, int(compiled.number(name, keys[1]))].append(watcher)
    return {place: tuple(watchers) for place, watchers in found.items()}


def side_effects(compiled: Compiled, kind: str, name: str) -> tuple[str, tuple[str, ...]]:
    """Return what `Watcher` has as `also_set` and `afterwards`."""
    if kind in _PROTECTIVE:
        element, terminal = switched_terminal(compiled, name)
        position = switch_commands(read_switches(compiled, [(element, terminal)]))
        return f"switchedobj={quoted(element)} switchedterm={terminal}", tuple(position)
    if kind == "capcontrol":
        bank = f"capacitor.{compiled.query(name, 'capacitor').rpartition('.')[2]}"
        return "", tuple(switch_commands(read_switches(compiled, [(bank, 1)])))
    if kind == "storagecontroller":
        return "", tuple(dispatch_commands(compiled))
    if kind == "sensor":
        given = [prop for prop in compiled.given(name) if prop in ("kvs", "currents", "kws", "kvars")]
        return "", tuple(f"edit {quoted(name)} {prop}={compiled.query(name, prop)}" for prop in given)
    return "", ()
