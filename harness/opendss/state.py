"""The state that a script leaves its feeder in, as commands that put it back."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from harness.model.plans.commands import quoted
from harness.opendss.compiled import Compiled, complexes

SWITCHING_CONTROLS = ("swtcontrol", "fuse", "recloser", "relay")
REMEMBERING_CONTROLS = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher", "upfccontrol", "espvlcontrol")
CONTROLS_OFF, CONTROLS_STATIC = -1, 0  # OpenDSS's codes for a control mode

Switches = dict[tuple[str, int], tuple[bool, ...]]  # by element and terminal: which conductors are open


def switched_terminal(compiled: Compiled, control: str) -> tuple[str, int]:
    return compiled.query(control, "switchedobj").lower(), int(compiled.number(control, "switchedterm"))


def switched_terminals(compiled: Compiled) -> list[tuple[str, int]]:
    """Those that a switch control or a protective device can move."""
    controls = [name for kind in SWITCHING_CONTROLS for name in compiled.enabled(kind)]
    return [place for place in dict.fromkeys(switched_terminal(compiled, name) for name in controls) if place[0]]


def read_switches(compiled: Compiled, terminals: list[tuple[str, int]]) -> Switches:
    dss, switches = compiled.dss, {}
    for element, terminal in terminals:
        dss.Circuit.SetActiveElement(element)
        conductors = range(1, dss.CktElement.NumPhases() + 1)
        switches[element, terminal] = tuple(bool(dss.CktElement.IsOpen(terminal, c)) for c in conductors)
    return switches


def switch_commands(switches: Switches) -> list[str]:
    commands = []
    for (element, terminal), opened in switches.items():
        commands.append(f"{'open' if all(opened) else 'close'} {quoted(element)} term={terminal}")
        if not all(opened):
            commands += [f"open {quoted(element)} term={terminal} cond={c}" for c, o in enumerate(opened, 1) if o]
    return commands


def every_control(compiled: Compiled) -> list[str]:
    kinds = ("regcontrol", "capcontrol", *SWITCHING_CONTROLS, *REMEMBERING_CONTROLS)
    return [name for kind in kinds for name in compiled.enabled(kind)]


def _position_commands(compiled: Compiled) -> list[str]:
    return [
        *switch_commands(read_switches(compiled, switched_terminals(compiled))),
        *compiled.control_state().commands(),
    ]


def dispatch_commands(compiled: Compiled) -> list[str]:
    """Put storage and dispatched generators back as they are now."""

    def edits(kind: str, *properties: str) -> list[str]:
        return [
            f"edit {quoted(name)} " + " ".join(f"{prop}={compiled.query(name, prop)}" for prop in properties)
            for name in compiled.enabled(kind)
        ]

    generators = edits("generator", "kw", "kvar") if compiled.enabled("gendispatcher") else []
    return [*edits("storage", "kwhstored", "%discharge", "%charge", "state"), *generators]


def holding_commands(compiled: Compiled) -> list[str]:
    """Disable every control, and switch control on. OpenDSS resets a device as its control is disabled."""
    disabling = [f"disable {quoted(name)}" for name in every_control(compiled)]
    return [*disabling, *_position_commands(compiled), *dispatch_commands(compiled), "set controlmode=static"]


def restoring_commands(compiled: Compiled, mode: str = "snapshot") -> list[str]:
    """From wherever a simulation may end, back to the feeder as `compiled` has it now, in `mode`."""
    dss = compiled.dss
    control_mode = "off" if dss.Solution.ControlMode() == CONTROLS_OFF else "static"
    commands = [
        f"set mode={mode} controlmode={control_mode} frequency={dss.Solution.Frequency()!r}",
        f"set hour={dss.Solution.Hour()} sec={dss.Solution.Seconds()!r} loadmult={dss.Solution.LoadMult()!r}",
        *_position_commands(compiled),
    ]
    if not compiled.script.simulations or mode != "snapshot":  # a storage controller starts a year with its fleet idle
        return commands
    commands += dispatch_commands(compiled)
    commands += [f"edit {quoted(name)} enabled={compiled.query(name, 'enabled')}" for name in compiled.names("fault")]
    if any("(a" in simulation.rpartition(" ")[2] for simulation in compiled.script.simulations):  # autoadd
        for kind, added in (("capacitor", "cadd"), ("generator", "gadd")):
            own = [name for name in compiled.enabled(kind) if re.fullmatch(rf"{kind}\.{added}\d+", name)]
            commands += [f"batchedit {kind}.^{added}[0-9]+$ enabled=no", *(f"enable {name}" for name in own)]
    return commands


@contextmanager
def noting_resets(compiled: Compiled, index: int) -> Iterator[None]:
    """Warn if the script's own `set mode` or `reset` undoes its switching, which its author may not know."""
    resets = re.match(r"set\b.*\bmode=|reset\b", compiled.script.commands[index])
    if not resets or not compiled.dss.Basic.NumCircuits():
        yield
        return
    terminals = switched_terminals(compiled)
    before = read_switches(compiled, terminals)
    yield
    for (element, _), opened in sorted(read_switches(compiled, terminals).items() - before.items()):
        compiled.warnings.append(
            f"{compiled.script.place(index)}: this puts {element} back to its normal state, "
            f"{'open' if any(opened) else 'closed'}, as setting a mode or resetting controls does in OpenDSS. "
            "The feeder is studied that way. To keep it as it was, switch it after this line."
        )


def holds_voltage(compiled: Compiled, name: str) -> bool:
    return name.startswith("generator") and compiled.number(name, "model") == 3


def reversible_controls(compiled: Compiled) -> list[str]:
    """The RegControls that can turn round. One that watches a remote bus never does."""
    local = (name for name in compiled.enabled("regcontrol") if not compiled.query(name, "bus"))
    return [name for name in local if compiled.flag(name, "reversible") or compiled.flag(name, "cogen")]


def remembering_controls(compiled: Compiled) -> list[str]:
    """Controls whose state can be neither read nor reset."""
    return [*(name for kind in REMEMBERING_CONTROLS for name in compiled.enabled(kind)), *reversible_controls(compiled)]


def reversed_controls(compiled: Compiled) -> set[str]:
    """Those that the last solution, if there was one, has turned round."""
    dss, found = compiled.dss, set()
    solved = dss.Solution.Converged() and dss.Solution.ControlMode() != CONTROLS_OFF
    for name in reversible_controls(compiled) if solved else ():
        winding, threshold_kw = int(compiled.number(name, "winding")), compiled.number(name, "revthreshold")
        exists = dss.Circuit.SetActiveElement(f"transformer.{compiled.query(name, 'transformer')}") >= 0
        # One that was added after that solution has no matrix yet, and OpenDSS crashes if asked for its powers.
        if exists and np.any(dss.CktElement.YPrim()):
            entering = complexes(dss.CktElement.Powers()).reshape(dss.CktElement.NumTerminals(), -1)[winding - 1]
            found |= {name} if entering.sum().real > threshold_kw else set()
    return found
