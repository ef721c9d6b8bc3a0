"""Give the nodes of a moved lateral the numbers of its new phases, so that the user's model stays true.

plan.dss moves only the terminal at which a lateral taps off, and so keeps every node's name. changes.dss goes on to
these commands, which change no voltage.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from harness.model.errors import WrongEdit
from harness.model.feeder.laterals import shifted
from harness.model.plans.commands import quoted, terminal
from harness.opendss.compiled import Compiled
from harness.opendss.read.equipment import bank_states
from harness.opendss.read.watchers import side_effects
from harness.opendss.state import REMEMBERING_CONTROLS, SWITCHING_CONTROLS

# The classes whose elements name buses. A transformer names one for each winding, and the rest bus1 and bus2.
_WOUND = ("transformer", "autotrans")
_CONNECTED = (
    "line", "reactor", "capacitor", "fault", "load", "generator", "pvsystem", "storage", "isource", "indmach012",
    "vccs",
)  # fmt: skip
_GROUNDED_BY_BUS1 = ("reactor", "capacitor", "fault")  # an edit of bus1 puts their bus2 back on the ground
_WATCHING = ("regcontrol", "capcontrol", *SWITCHING_CONTROLS, *REMEMBERING_CONTROLS, "monitor", "energymeter", "sensor")
_SAME_SHARE = 1e-5  # of a node's voltage, which is how closely an inverter's control settles
_LEAST_VOLTS = 100.0  # a neutral's voltage is compared on this scale, and not on its own


def relabelling_commands(compiled: Compiled, shifts: Mapping[str, int]) -> tuple[str, ...]:
    """`compiled` has the plan's measures, so that its new elements are renumbered too. `shifts` are by bus."""
    if not shifts:
        return ()
    shifts = {bus.lower(): shift for bus, shift in shifts.items()}
    return (*_terminal_edits(compiled, shifts), *_remote_sensor_edits(compiled, shifts), *_refreshes(compiled, shifts))


def _renumbered(text: str, phases: int, shifts: Mapping[str, int]) -> str:
    """Return the terminal with its nodes shifted, or nothing if it stays. OpenDSS takes unwritten nodes as 1, 2, 3."""
    bus, *given = text.lower().split(".")
    nodes = (*map(int, given), *range(len(given) + 1, phases + 1))
    moved = shifted(nodes, shifts.get(bus, 0))
    return terminal(bus, moved) if moved != nodes else ""


def _terminal_edits(compiled: Compiled, shifts: Mapping[str, int]) -> Iterator[str]:
    """Disabled elements are edited too, as they may be enabled later."""
    dss = compiled.dss
    for kind in (*_WOUND, *_CONNECTED):
        dss.Basic.SetActiveClass(kind)
        more = dss.ActiveClass.First()
        while more:
            settings, buses = [], dss.CktElement.BusNames()
            if any(text.partition(".")[0].lower() in shifts for text in buses):
                # A winding or a load between two phases has one phase and two conductors; its nodes are then written.
                for k, text in enumerate(buses, 1):
                    if moved := _renumbered(text, dss.CktElement.NumPhases(), shifts):
                        settings.append(f"wdg={k} bus={moved}" if kind in _WOUND else f"bus{k}={moved}")
                    elif settings and kind in _GROUNDED_BY_BUS1 and set(text.split(".")[1:]) != {"0"}:
                        settings.append(f"bus{k}={text}")
            if settings:
                yield f"edit {quoted(f'{kind}.{dss.ActiveClass.Name()}')} {' '.join(settings)}"
            more = dss.ActiveClass.Next()


def _remote_sensor_edits(compiled: Compiled, shifts: Mapping[str, int]) -> Iterator[str]:
    for name in compiled.names("regcontrol"):
        if text := compiled.query(name, "bus"):
            phases = int(compiled.number(f"transformer.{compiled.query(name, 'transformer')}", "phases"))
            if moved := _renumbered(text, phases, shifts):
                yield f"edit {quoted(name)} bus={moved}"


def _refreshes(compiled: Compiled, shifts: Mapping[str, int]) -> Iterator[str]:
    """A control or a meter keeps the old nodes of what it watches until it is edited, which OpenDSS cannot solve."""
    dss = compiled.dss
    for kind in _WATCHING:
        for name in compiled.enabled(kind):
            dss.Circuit.SetActiveElement(name)
            if any(text.partition(".")[0].lower() in shifts for text in dss.CktElement.BusNames()):
                yield f"edit {quoted(name)} enabled=yes"
                yield from side_effects(compiled, kind, name)[1]


def require_same_voltages(compiled: Compiled, commands: tuple[str, ...], shifts: Mapping[str, int]) -> None:
    """Run the commands on the solved feeder, and solve it again with its controls where they are."""
    if not commands:
        return
    dss, shifts = compiled.dss, {bus.lower(): shift for bus, shift in shifts.items()}

    def renamed(node: str) -> str:
        bus, _, number = node.rpartition(".")
        return f"{bus}.{shifted([int(number)], shifts[bus])[0]}" if bus in shifts else node

    before = dict(zip(map(renamed, dss.Circuit.AllNodeNames()), compiled.volts()[1:].tolist(), strict=True))
    positions = replace(compiled.control_state(), banks=bank_states(compiled))
    compiled.run(commands)
    compiled.restore(positions)
    compiled.resume_from(before)
    after = dict(zip(dss.Circuit.AllNodeNames(), compiled.volts()[1:].tolist(), strict=True))
    for node in sorted(before.keys() | after.keys()):
        was, now = before.get(node, np.nan), after.get(node, np.nan)
        if not abs(now - was) <= _SAME_SHARE * max(abs(was), _LEAST_VOLTS):
            raise WrongEdit(
                f"{compiled.script.path}: in OpenDSS, renumbering a moved lateral changes the voltage of node {node}, "
                "so that plan is not given. Keep the study off that lateral, with phases.exclude."
            )
