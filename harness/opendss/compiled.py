"""One compiled feeder in one OpenDSS context."""

import mmap
import re
import struct
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import FeederError
from harness.model.plans.commands import quoted
from harness.opendss.contexts import borrow_context, dss_error
from harness.opendss.script.contents import DATA, Script

# No mode is set here: that would put every switch and bank back to its normal state, and zero the clock.
TOLERANCES = "set maxiterations=500 maxcontroliter=500 tolerance=1e-8"
VARIABLE, FIXED, EXEMPT = 0, 1, 2  # a load's status
MAX_NODES = 1_000_000
PROGRESS_FILE = "progress"  # holds the index of the running command, for the parent to read after a crash
_WHOLE_MATRIX = 2  # OpenDSS's code for rebuilding all of its admittance matrix
_CONTROL_LIMIT = 485  # OpenDSS's error number for "Max Control Iterations Exceeded"

Status = Literal["converged", "diverged", "hunting"]
Around: TypeAlias = Callable[["Compiled", int], AbstractContextManager[None]]


@dataclass(frozen=True)
class ControlState:
    """Where the controlled devices stand."""

    taps: dict[tuple[str, int], float]  # by transformer and winding
    banks: dict[str, tuple[bool, tuple[int, ...]]]  # by capacitor: its switch is closed; its steps

    def steps(self, capacitor: str) -> int:
        closed, states = self.banks[capacitor]
        return sum(states) if closed else 0

    def commands(self) -> list[str]:
        commands = [f"edit {quoted('transformer.' + t)} wdg={w} tap={tap!r}" for (t, w), tap in self.taps.items()]
        for name, (closed, states) in self.banks.items():
            capacitor = quoted(f"capacitor.{name}")
            commands.append(f"edit {capacitor} states=[{' '.join(map(str, states))}]")
            commands.append(f"{'close' if closed else 'open'} {capacitor} term=1")
        return commands


def each(collection: Any) -> Iterator[Any]:
    """Make each enabled member of an OpenDSS collection the active element in turn."""
    more = collection.First()
    while more:
        yield collection
        more = collection.Next()


def complexes(values: Any) -> Array:
    return np.asarray(values, float).view(complex)


class Compiled:
    def __init__(self, script: Script, scratch: Path, around: Around | None = None) -> None:
        """`around` makes a context for each command of the script to run in."""
        self.script = script
        self.error = ""  # OpenDSS's own words, if it stopped the last solve
        self.warnings: list[str] = []
        self.dss = borrow_context(self)
        self.dss.Basic.DataPath(str(scratch))
        folder = scratch.as_posix()
        with (scratch / PROGRESS_FILE).open("r+b") as file, mmap.mmap(file.fileno(), 8) as progress:
            for index, command in enumerate(script.commands):
                struct.pack_into("q", progress, 0, index)
                if command and around:
                    with around(self, index):
                        self._compile(index, command.replace(DATA, folder))
                elif command:
                    self._compile(index, command.replace(DATA, folder))
            struct.pack_into("q", progress, 0, -1)
        if not self.dss.Basic.NumCircuits():
            raise FeederError(f"{script.path}: no circuit is defined (there is no 'New Circuit' command).")
        self.run(["makebuslist"])
        if self.dss.Circuit.NumNodes() > MAX_NODES:
            raise FeederError(f"{script.path}: the circuit is past the limit of {MAX_NODES:,} nodes.")

    def _compile(self, index: int, command: str) -> None:
        try:
            self.dss.Text.Command(command)
        except dss_error() as error:
            place, cause = self.script.place(index), _cause(error)
            if command == "interpolate":
                self.warnings.append(f"{place}: coordinates were not interpolated: {cause}")
            elif error.args[0] == _CONTROL_LIMIT:
                self.warnings.append(f"{place}: the script's own solve ran out of control iterations.")
                self._drain()
            else:
                raise FeederError(f"{place}: {cause}") from None

    def run(self, commands: Iterable[str]) -> None:
        for command in commands:
            try:
                self.dss.Text.Command(command)
            except dss_error() as error:
                raise FeederError(f"{self.script.path}: OpenDSS refused '{command}': {_cause(error)}") from None

    def query(self, element: str, name: str) -> str:
        """The value of a property. The element becomes the active one."""
        if element.count(".") > 1:  # OpenDSS's `?` would end the element's name at its first dot
            self._activate(element)
            known = name in map(str.lower, self.dss.Element.AllPropertyNames())
            return str(self.dss.Properties.Value(name)) if known else ""
        self.dss.Text.Command(f"? {quoted(f'{element}.{name}')}")
        return str(self.dss.Text.Result())

    def option(self, name: str) -> str:
        self.dss.Text.Command(f"get {name}")
        return str(self.dss.Text.Result())

    def _activate(self, element: str) -> None:
        kind, _, name = element.partition(".")
        self.dss.Basic.SetActiveClass(kind)
        self.dss.ActiveClass.Name(name)

    def numbers(self, element: str, name: str) -> list[float]:
        return [float(x) for x in re.findall(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", self.query(element, name))]

    def number(self, element: str, name: str) -> float:
        return (self.numbers(element, name) or [0.0])[0]

    def flag(self, element: str, name: str) -> bool:
        return self.query(element, name).lower().startswith(("y", "t"))

    def enabled(self, kind: str) -> list[str]:
        """The full names of a class's enabled elements."""
        return [name for name in self.names(kind) if self.flag(name, "enabled")]

    def names(self, kind: str) -> list[str]:
        self.dss.Basic.SetActiveClass(kind)
        return [f"{kind}.{name}" for name in self.dss.ActiveClass.AllNames()] if self.dss.ActiveClass.Count() else []

    def given(self, element: str) -> list[str]:
        """The properties that the script has set, in the order that it last set them."""
        self._activate(element)
        return self.given_to_active()

    def given_to_active(self) -> list[str]:
        """As `given`, with no search by name: OpenDSS takes longer over each one the more elements the class has."""
        return [name.lower() for name in re.findall(r'"([^"]+)"\s*:', self.dss.Element.ToJSON())]

    def solve(self) -> Status:
        self.error = ""
        try:
            self.dss.Text.Command("solve")  # unlike Solution.Solve, this clears an earlier abort
        except dss_error() as error:
            self.error = "" if error.args[0] == _CONTROL_LIMIT else _cause(error)
            self._drain()
            return "hunting" if error.args[0] == _CONTROL_LIMIT and self.dss.Solution.Converged() else "diverged"
        return "converged" if self.dss.Solution.Converged() and np.isfinite(self.volts()).all() else "diverged"

    def node_voltages(self) -> tuple[Array, list[str]]:
        """Return OpenDSS's own voltages, which may be written to, and the node of each entry after ground's."""
        names = [name.lower() for name in self.dss.Circuit.YNodeOrder()]
        memory = self.dss._api_util.ffi.buffer(self.dss.YMatrix.VVector(), 16 * (len(names) + 1))
        return np.frombuffer(memory, complex), names

    def resume_from(self, by_node: Mapping[str, complex]) -> None:
        """Solve from these voltages with no control acting, so that of several solutions it keeps to the same one."""
        self.dss.YMatrix.BuildYMatrixD(_WHOLE_MATRIX, True)
        volts, names = self.node_voltages()
        volts[:] = [0j, *(by_node.get(name, 0j) for name in names)]
        self.dss.YMatrix.SolutionInitialized(True)
        self.dss.Solution.SolveNoControl()

    def last_step_pu(self) -> float:
        """After a solve that did not converge: how far one more iteration moves a voltage."""
        solution, before = self.dss.Solution, self.volts()
        if self.error or not np.isfinite(before).all():
            return np.inf
        most, least = solution.MaxIterations(), solution.MinIterations()
        solution.MinIterations(1)
        solution.MaxIterations(1)
        solution.SolveNoControl()
        solution.MaxIterations(most)
        solution.MinIterations(least)
        return float((np.abs(self.volts() - before) / np.maximum(np.abs(before), 100.0)).max())

    def finish_controls(self, tolerance_pu: float) -> Status:
        """OpenDSS stops its controls wherever they are if a load flips for ever at a jump in its law.

        With a tolerance that is wider than the flip, they go on to their rest, which is often clear of the jump.
        """
        solution = self.dss.Solution
        own_pu = solution.Convergence()
        solution.Convergence(tolerance_pu)
        status = self.solve()
        solution.Convergence(own_pu)
        return self.solve() if status == "converged" else status

    def _drain(self) -> None:
        """Empty the control queue by acting on it: a CapControl whose action is merely dropped stays deaf."""
        self.dss.CtrlQueue.DoAllQueue()

    def hunters(self) -> tuple[str, ...]:
        """After a solve that hunted: the devices that keep moving."""
        self.run(["set maxcontroliter=2"])
        seen = []
        for _ in range(12):
            self.solve()
            seen.append(self.control_state())
        self.run(["set maxcontroliter=500"])
        taps = [f"transformer.{key[0]}" for key in seen[0].taps if len({s.taps[key] for s in seen}) > 1]
        return (*taps, *(f"capacitor.{key}" for key in seen[0].banks if len({s.steps(key) for s in seen}) > 1))

    def volts(self) -> Array:
        """Ground, then each node in the order of `AllNodeNames`."""
        return np.concatenate([[0j], complexes(self.dss.Circuit.AllBusVolts())])

    def control_state(self) -> ControlState:
        dss, taps, banks = self.dss, {}, {}
        for name, winding in [(control.Transformer(), control.TapWinding()) for control in each(dss.RegControls)]:
            dss.Transformers.Name(name)
            dss.Transformers.Wdg(winding)
            taps[name, winding] = dss.Transformers.Tap()
        for name in [control.Capacitor() for control in each(dss.CapControls)]:
            dss.Capacitors.Name(name)
            banks[name] = (not dss.CktElement.IsOpen(1, 0), tuple(map(int, dss.Capacitors.States())))
        return ControlState(taps, banks)

    def restore(self, state: ControlState) -> None:
        """Put the devices back, and forget the last solution and every pending action."""
        dss = self.dss
        self._drain()
        for controls in (dss.RegControls, dss.CapControls):  # `reset controls` would also move switches and storage
            for control in each(controls):
                control.Reset()
        self.run(["reset eventlog"])
        for (name, winding), tap in state.taps.items():
            dss.Transformers.Name(name)
            dss.Transformers.Wdg(winding)
            dss.Transformers.Tap(tap)
        for name, (closed, states) in state.banks.items():
            dss.Capacitors.Name(name)
            dss.Capacitors.States(list(states))
            (dss.CktElement.Close if closed else dss.CktElement.Open)(1, 0)
        dss.YMatrix.SolutionInitialized(False)


def _cause(error: Exception) -> str:
    """OpenDSS's message, without the wrapping that it gives to internal errors."""
    text = " ".join(str(error.args[-1]).split())
    inner = re.search(r"Error Description: (.*?)(Probable Cause:|$)", text)
    return f"{textwrap.shorten(inner[1] if inner else text, 400, placeholder=' ...')} (OpenDSS error {error.args[0]})"
