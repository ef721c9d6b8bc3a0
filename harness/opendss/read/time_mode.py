"""Which of OpenDSS's time modes a model's year is run in, and which shape each element then follows."""

from collections.abc import Iterator
from typing import NamedTuple

from harness.model.plans.commands import quoted
from harness.model.text import counted
from harness.opendss.compiled import EXEMPT, FIXED, Compiled, each
from harness.opendss.contexts import Dss
from harness.opendss.state import holds_voltage, restoring_commands

MODES = ("yearly", "daily", "duty")  # each is also the name of the property that gives an element's shape for it
SHAPED_KINDS = ("pvsystem", "generator", "storage", "storagecontroller", "vsource", "isource")  # besides loads
# In yearly mode, these never read their daily shape. All but a generator copy the first one that they are given.
_YEARLY_ALONE = ("load", "generator", "vsource", "isource")
_ADMITTANCE_MODEL = 2
CVR_MODEL = 4  # the only load model that reads a CVR curve


class Followed(NamedTuple):
    """The shape that an element follows through the year."""

    shape: str = ""  # empty if it has none
    read_as: str = ""  # the property through which OpenDSS reads it
    borrowed_from: str = ""  # the property that the model gives it in, where the mode would not read that one


class _Shaped(NamedTuple):
    """An element that may follow shapes. A PV system is two: one for its irradiance, and one for its temperature."""

    name: str
    prefix: str  # of the properties
    shapes: dict[str, str]  # by mode, where it has one


def _followed(kind: str, shapes: dict[str, str], mode: str) -> Followed:
    """An element that has no shape for the mode borrows the first that it has for another."""
    read = (mode,) if mode == "yearly" and kind in _YEARLY_ALONE else (mode, "daily")
    if own := next((slot for slot in read if slot in shapes), ""):
        return Followed(shapes[own], own)
    return next((Followed(shapes[slot], mode, slot) for slot in MODES if slot in shapes), Followed())


class TimeMode:
    """The mode is the last that the script sets, or else the first of `MODES` for which some element has a shape."""

    def __init__(self, compiled: Compiled) -> None:
        """This changes the active element."""
        self._compiled = compiled
        self.name = compiled.script.time_mode or self._implied()

    def _implied(self) -> str:
        found: set[str] = set()
        for element in self._elements():
            if self._has_own_yearly(element):
                return "yearly"
            found |= element.shapes.keys()
        if found and any(load.Model() == CVR_MODEL and load.CVRCurve() for load in each(self._compiled.dss.Loads)):
            return "yearly"  # the only mode that reads it
        return next((mode for mode in MODES[1:] if mode in found), "yearly")

    def _elements(self, every_load: bool = True) -> Iterator[_Shaped]:
        """Those that have a shape and heed it. Each is the active element in its turn.

        Without `every_load`, loads that follow the same shape in all modes, as most do, are left out.
        """
        compiled = self._compiled
        for load in each(compiled.dss.Loads):
            if not every_load and load.Yearly() == load.Daily() and not load.Duty():
                continue
            if (shapes := _load_shapes(load)) and load.Status() != FIXED:
                yield _Shaped(f"load.{load.Name()}", "", shapes)
        for kind, prefix in (*((kind, "") for kind in SHAPED_KINDS), ("pvsystem", "t")):
            for name in compiled.enabled(kind):
                if shapes := self._shapes(name, prefix):
                    yield _Shaped(name, prefix, shapes)

    def _shapes(self, element: str, prefix: str) -> dict[str, str]:
        query = self._compiled.query
        if element.startswith("generator.") and query(element, "status").lower().startswith("f"):
            return {}
        return {mode: shape for mode in MODES if (shape := query(element, prefix + mode).lower())}

    def _has_own_yearly(self, element: _Shaped) -> bool:
        """Whether the active element has a yearly shape that is no mere copy of a daily one, past or present."""
        yearly, daily = element.shapes.get("yearly"), element.shapes.get("daily")
        if yearly in (None, daily):
            return False
        return not daily or f"{element.prefix}yearly" in self._compiled.given_to_active()

    def of_load(self, load: Dss) -> str:
        """The name of the active load's shape, or an empty one."""
        own = load.Yearly() if self.name == "yearly" else load.Daily() if self.name == "daily" else load.Duty()
        return own or _followed("load", _load_shapes(load), self.name).shape

    def of(self, element: str, prefix: str = "") -> Followed:
        """For an element that is not a load. The prefix "t" asks for a PV system's temperature."""
        return _followed(element.partition(".")[0], self._shapes(element, prefix), self.name)

    @property
    def multiplies_exempt_loads(self) -> bool:
        """Only in yearly mode does OpenDSS apply the load multiplier to loads with status=exempt."""
        return self.name == "yearly"

    @property
    def reads_cvr_curves(self) -> bool:
        return self.name == "yearly"

    def enter(self) -> None:
        """Put the circuit in this mode, with its devices where they are, so that each solve takes one step."""
        compiled, loans = self._compiled, []
        for name, prefix, shapes in self._elements(every_load=False):
            followed = _followed(name.partition(".")[0], shapes, self.name)
            if followed.borrowed_from:
                loans.append(f"edit {quoted(name)} {prefix}{self.name}={quoted(followed.shape)}")
        compiled.run(loans)
        initialised = compiled.dss.YMatrix.SolutionInitialized()
        compiled.run([*restoring_commands(compiled, self.name), "set number=1"])
        if self._holding_voltage():  # a second start would leave those generators out of step with the matrix
            compiled.dss.YMatrix.SolutionInitialized(initialised)

    def _holding_voltage(self) -> list[str]:
        return [name for name in self._compiled.enabled("generator") if holds_voltage(self._compiled, name)]

    def notes(self) -> tuple[str, ...]:
        """Warnings of where the year departs from OpenDSS, or the model leaves it in doubt. Ask before `enter`."""
        found: dict[str, list[str]] = {}
        for element in self._elements(every_load=False):
            for cause, note in self._notes_on(element):
                found.setdefault(cause, []).append(note)
        notes = [
            first + (f" The same holds for {counted(len(others), 'other element')}." if others else "")
            for first, *others in found.values()
        ]
        return (*notes, *self._notes_on_the_circuit())

    def _notes_on(self, element: _Shaped) -> Iterator[tuple[str, str]]:
        """Gives each note on the active element after a word for its cause."""
        name, prefix, shapes = element
        kind, stated = name.partition(".")[0], bool(self._compiled.script.time_mode)
        followed, yearly = _followed(kind, shapes, self.name), _followed(kind, shapes, "yearly")
        if followed.borrowed_from:
            yield (
                "borrowed",
                f"{name} follows its {prefix}{followed.borrowed_from} shape '{followed.shape}', as it has no "
                f"{prefix}{self.name} one. In {self.name} mode, OpenDSS itself would keep it constant.",
            )
        elif self.name == "yearly":
            if shapes.get("daily", followed.shape) != followed.shape and not self._has_own_yearly(element):
                yield (
                    "copied",
                    f"{name} follows '{followed.shape}', its first daily shape, which OpenDSS copied to its yearly "
                    f"one. To have it follow its later daily shape '{shapes['daily']}', set yearly to that too.",
                )
        elif stated and yearly.shape != followed.shape and self._has_own_yearly(element):
            yield (
                "unused",
                f"The script sets {self.name} mode, so {name} follows '{followed.shape}' and not its {prefix}yearly "
                f"shape '{yearly.shape}'. To use that, end the script with `set mode=yearly`.",
            )
        elif not stated and (yearly.borrowed_from or yearly.shape != followed.shape):
            otherwise = "keep it constant" if yearly.borrowed_from else f"have it follow '{yearly.shape}'"
            yield "implied", f"{self._why} {name} follows '{followed.shape}'; yearly mode would {otherwise}."

    @property
    def _why(self) -> str:
        return f"The script sets no time mode and has no yearly shapes of its own, so it is run in {self.name} mode."

    def _notes_on_the_circuit(self) -> Iterator[str]:
        compiled, solution = self._compiled, self._compiled.dss.Solution
        controls = compiled.enabled("regcontrol") or compiled.enabled("capcontrol")
        if controls and compiled.script.control_mode:
            yield (
                f"The script sets controlmode={compiled.script.control_mode}. The year is run with static control "
                "instead, in which regulators and capacitor banks come to rest within each step."
            )
        if (generators := self._holding_voltage()) and any(self._elements()):
            yield (
                f"{generators[0]} holds its voltage. If plain OpenDSS solves a snapshot and then changes its mode, the "
                "powers of such a generator no longer balance. That is avoided here, so your own run may differ."
            )
        for name in compiled.enabled("pvsystem"):
            if compiled.number(name, "%cutin") < compiled.number(name, "%cutout"):
                yield (
                    f"{name} has a %cutin below its %cutout. Between the two, OpenDSS switches it on and off each time "
                    "that it looks, so its output there is a matter of chance. Set %cutout no higher than %cutin."
                )
                break
        if solution.LoadModel() == _ADMITTANCE_MODEL and any(self._elements()):
            yield (
                "The script sets loadmodel=admittance, so OpenDSS reads the shapes only when it rebuilds its matrix, "
                "and the year does not follow them. Set loadmodel=powerflow."
            )
        if compiled.script.time_mode or self.name == "yearly":
            return
        for load in each(compiled.dss.Loads):
            if load.Status() == EXEMPT and solution.LoadMult() != 1:
                yield f"{self._why} Yearly mode would apply loadmult to exempt loads too, such as load.{load.Name()}."
                break
        if units := dispatched_by_circuit(compiled):
            yield f"{self._why} {units[0]} is dispatched by a default shape or a price that depends on the mode."


def dispatched_by_circuit(compiled: Compiled) -> list[str]:
    """The units that are dispatched by the circuit's price or load level, and not by a shape of their own."""
    storage = compiled.enabled("storage")
    return [
        *(name for name in storage if compiled.query(name, "dispmode").lower() in ("loadlevel", "price")),
        *(name for name in compiled.enabled("generator") if compiled.number(name, "dispvalue")),
    ]


def _load_shapes(load: Dss) -> dict[str, str]:
    shapes = zip(MODES, (load.Yearly(), load.Daily(), load.Duty()), strict=True)
    return {mode: shape for mode, shape in shapes if shape}
