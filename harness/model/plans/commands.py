"""Measures write a plan as OpenDSS commands, and the process that runs OpenDSS knows nothing else of it."""

from dataclasses import dataclass, field

from harness.model.plans.edits import RatioSite

Values = dict[str, str | float]  # of one element, by property; `harness.opendss.read.edits` has the keys
ANY = "*"  # the value of a property that is meant to change, to whatever it may


@dataclass(frozen=True)
class InstalledRatio:
    """This names the transformers that make one ratio edit in OpenDSS."""

    column: int  # of the edit, in `Edits` and in `States`
    site: RatioSite
    output_bus: str
    transformers: tuple[str, ...]  # by unit, or one for all


@dataclass(frozen=True)
class Alteration:
    """An alteration changes something that the model already has."""

    commands: tuple[str, ...]
    undo: tuple[str, ...] | None  # None if only a fresh compile will do
    reason: str  # the comment above it in plan.dss
    # By element: what the work order says that it will have. Nothing else of it may change. An element that is not
    # listed is promised whatever the commands set.
    promises: dict[str, Values] = field(default_factory=dict, compare=False)


@dataclass
class Commands:
    """This collects what the measures of one plan add to the feeder, and what they alter in it."""

    first: list[str] = field(default_factory=list)  # bring OpenDSS's matrices up to date, before anything is changed
    elements: list[tuple[str, str]] = field(default_factory=list)  # full name, properties
    alterations: list[Alteration] = field(default_factory=list)
    bus_settings: list[str] = field(default_factory=list)  # run once the new buses exist
    ratios: list[InstalledRatio] = field(default_factory=list)
    switched_shunts: dict[int, str] = field(default_factory=dict)  # capacitors' names, by their edit's slot
    reset_banks: list[str] = field(default_factory=list)  # existing capacitors whose control is changed
    banks: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by bus: new or newly switched capacitors
    cogeneration: list[str] = field(default_factory=list)  # existing RegControls that are put in that mode
    ratings: dict[str, float] = field(default_factory=dict)  # new normal amps, by a branch's full name
    # By an element's full name and its terminal from 0: the nodes of the same bus to which that is moved.
    moved: dict[tuple[str, int], tuple[int, ...]] = field(default_factory=dict)
    # By bus: how far its phases are shifted. Its nodes keep their numbers in plan.dss, and changes.dss renumbers them.
    shifted: dict[str, int] = field(default_factory=dict)
    switched: dict[str, bool] = field(default_factory=dict)  # by a line's full name: whether it is now closed
    controlled: bool = False  # some new element is a control
    inverter_controls: bool = False  # and some an InvControl


def quoted(value: str) -> str:
    """Return `value` as one token of an OpenDSS command."""
    if value and value[0] not in "\"'([{" and "//" not in value and not any(c in value for c in " \t,=!"):
        return value
    for opening, closing in ('""', "[]", "()", "{}", "''"):
        if closing not in value:
            return opening + value + closing
    raise ValueError(f"the value {value[:40]!r} holds every kind of quote")


def terminal(bus: str, nodes: tuple[int, ...]) -> str:
    """Return a bus and its nodes as one token of an OpenDSS command."""
    return quoted(".".join([bus, *map(str, nodes)]))
