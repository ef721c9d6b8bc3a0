"""This measure moves open points: it closes ties, and opens as many other switches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from harness.measures.shared.options import OptionCandidates
from harness.measures.shared.site_rules import look_up
from harness.measures.shared.wording import on_phases, with_phase_tag
from harness.model.arrays import Array
from harness.model.feeder.network import Branch, Network, Tie
from harness.model.feeder.switching_order import Switching
from harness.model.plans.commands import Alteration, Commands, quoted
from harness.model.plans.context import Context
from harness.model.plans.edits import Edit, Edits, EditSites, Layout
from harness.model.plans.measure import Mark, Measure, Outage, Site, Terminal, Turn, Work, branch_terminal
from harness.model.plans.rewiring import rewired
from harness.model.text import counted

_NOT_CHECKED = (
    "Protection has not been checked: review the settings and the reach of every device on the new paths, and the "
    "current while each loop is closed."
)
_OUTAGE = Outage("each tie is closed before the switch in its loop is opened, so the two paths are briefly in parallel")
_REASON = "Switching: each tie is closed, and then a switch in its loop is opened"


@dataclass(frozen=True)
class SwitchingStep:
    close: tuple[str, ...]  # lines, by full name; there are several where each phase has its own
    open: tuple[str, ...]
    customers: int  # who are then supplied through the tie
    load_kw: float  # the sum of their own peaks

    def words(self) -> str:
        moved = f"{counted(self.customers, 'customer')} ({self.load_kw:,.0f} kW)"
        return f"close {', '.join(self.close)}, then open {', '.join(self.open)}, which transfers {moved}"


@dataclass(frozen=True)
class SwitchingOrder(Measure):
    """The steps are one measure, as none is judged without the others. The feeder is radial after each."""

    kind: ClassVar[str] = "switches"
    noun: ClassVar[str] = "switching order"
    turn: ClassVar[Turn] = Turn.SWITCHING

    steps: tuple[SwitchingStep, ...]
    phases: str | None = field(default=None, kw_only=True, compare=False)  # as `Phasing` names them

    @property
    def closed(self) -> list[str]:
        return [name for step in self.steps for name in step.close]

    @property
    def opened(self) -> list[str]:
        return [name for step in self.steps for name in step.open]

    def _sequence(self) -> str:
        if len(self.steps) == 1:
            return f"{self.steps[0].words()}."
        return " ".join(f"({k}) {step.words()}." for k, step in enumerate(self.steps, 1))

    def sentence(self) -> str:
        action = f"Move {counted(len(self.steps), 'open point')}{on_phases(self.phases)}"
        return f"{action}: {self._sequence()} Protection has not been checked."

    def summary(self) -> str:
        return with_phase_tag(self.identity(), self.phases)

    def identity(self) -> str:
        return f"close {', '.join(sorted(self.closed))}; open {', '.join(sorted(self.opened))}"

    def terminals(self, network: Network) -> tuple[Terminal, ...]:
        return tuple(branch_terminal(network, name) for name in (*self.closed, *self.opened))

    def switch(self, network: Network, out: Commands) -> None:
        _write(network, self, out)

    def work(self, network: Network) -> Work:
        lines = {name: network.branches[network.branch_index[name]] for name in (*self.closed, *self.opened)}
        notes = [*(f"Step {k}: {step.words()}." for k, step in enumerate(self.steps, 1)), _NOT_CHECKED]
        if plain := [name for name in self.closed if not lines[name].called_switch]:
            notes.append(f"The model does not call {', '.join(plain)} a switch: check that it can be closed.")
        if unrated := [name for name in self.closed if not lines[name].stated_rating]:
            notes.append(f"The model states no rating for {', '.join(unrated)}.")
        sites = (
            Site(branch_terminal(network, names[0]).bus, f"Step {k}, {verb} {', '.join(names)}, at")
            for k, step in enumerate(self.steps, 1)
            for verb, names in (("close", step.close), ("open", step.open))
        )
        return Work(
            f"Move {counted(len(self.steps), 'open point')}",
            ", ".join(lines),
            settings="\n".join(notes),
            sites=tuple(sites),
            equipment=tuple(lines),
            outage=_OUTAGE,
        )

    def mark(self, network: Network) -> Mark:
        return self.marks(network)[0]

    def marks(self, network: Network) -> tuple[Mark, ...]:
        _write(network, self, commands := Commands())
        tree, marks = rewired(network, commands).tree, []
        for step in self.steps:
            tie, switch = network.branches[_tie(network, step.close[0]).branch], _switch(network, step.open[0])
            moved = tree.downstream(max(tie.buses, key=lambda bus: tree.depth[bus])).tolist()
            marks.append(Mark("S", "s", f"close {step.close[0]}", tie.buses, tuple(moved)))
            marks.append(Mark("S", "X", f"open {step.open[0]}", switch.buses))
        return tuple(marks)


class SwitchCandidates(OptionCandidates):
    """A site is a whole radial layout, and a plan has at most one. `Context.switchings` lists them."""

    def __init__(self, context: Context) -> None:
        self._network, price = context.network, context.study.cost.open_point
        self._layouts = context.switchings if SwitchingOrder.kind in context.kinds else ()
        buses = [self._network.branches[layout.exchanges[0].closed[0]].buses[0] for layout in self._layouts]
        super().__init__(1, buses, [[price * len(layout.exchanges)] for layout in self._layouts])
        layouts = tuple(_edit_layout(self._network, layout) for layout in self._layouts)
        self.edit_sites = EditSites(layouts=layouts, needs=frozenset({Edit.LAYOUT}))
        self.priced_items = ("open_point",)
        self.illustrative = context.study.cost.illustrative(self.priced_items)

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        return Edits.of(len(sites), layout=sites)

    def complexity(self, sites: Array, settings: Array) -> Array:
        return np.array([*(len(layout.exchanges) - 1 for layout in self._layouts), 0])[sites].sum(axis=1)

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> list[SwitchingOrder]:
        return [switching_order(self._network, self._layouts[site])]

    def write(self, measures: Sequence[SwitchingOrder], out: Commands, first_ratio: int) -> None:
        for measure in measures:
            _write(self._network, measure, out)


def switching_order(network: Network, layout: Switching) -> SwitchingOrder:
    tie_names = {tie.branch: tie.name for tie in network.ties}
    steps = (
        SwitchingStep(
            close=tuple(tie_names[k] for k in exchange.closed),
            open=tuple(network.branches[k].full_name for k in exchange.opened),
            customers=exchange.customers,
            load_kw=round(exchange.load_kw, 1),
        )
        for exchange in layout.exchanges
    )
    return SwitchingOrder(tuple(steps))


def _edit_layout(network: Network, layout: Switching) -> Layout:
    opened = (k for exchange in layout.exchanges for k in exchange.opened)
    return Layout(
        closed=tuple(k for exchange in layout.exchanges for k in exchange.closed),
        opened=tuple((k, _terminal_to_open(network, network.branches[k])) for k in opened),
        reversed=layout.reversed,
    )


def _terminal_to_open(network: Network, line: Branch) -> int:
    return next((control.terminal for control in network.switch_controls.get(line.full_name, ())), 0)


def _tie(network: Network, name: str) -> Tie:
    return look_up({tie.name: tie for tie in network.ties}, name, "tie")


def _switch(network: Network, name: str) -> Branch:
    return network.branches[look_up(network.branch_index, name, "line")]


def _write(network: Network, measure: SwitchingOrder, out: Commands) -> None:
    for step in measure.steps:
        for tie in (_tie(network, name) for name in step.close):
            line = network.branches[tie.branch]
            out.switched[line.full_name] = True
            if tie.jumper:
                out.elements.append((line.full_name, tie.jumper))
            else:
                out.alterations.append(_closing(network, line))
        for line in (_switch(network, name) for name in step.open):
            out.switched[line.full_name] = False
            end = _terminal_to_open(network, line)
            opening, closing = ((*_positions(network, line, closed, [end]),) for closed in (False, True))
            out.alterations.append(Alteration(opening, closing, _REASON))


def _closing(network: Network, line: Branch) -> Alteration:
    name, commands = quoted(line.full_name), tuple(_positions(network, line, True, [0, 1]))
    if not line.enabled:
        return Alteration((f"enable {name}", *commands), (f"disable {name}",), _REASON)
    undo = _positions(network, line, False, [end for end in (0, 1) if not line.conducts[end]])
    return Alteration(commands, tuple(undo), _REASON)


def _positions(network: Network, line: Branch, closed: bool, terminals: Sequence[int]) -> Iterator[str]:
    """A control puts its line back in its normal position whenever a mode is set, so that is changed too."""
    position = "closed" if closed else "open"
    for control in network.switch_controls.get(line.full_name, ()):
        if control.terminal in terminals:
            value = f"[{' '.join([position] * line.phases)}]" if control.name.startswith("fuse.") else position
            yield f"edit {quoted(control.name)} normal={value} state={value}"
    for end in terminals:
        yield f"{'close' if closed else 'open'} {quoted(line.full_name)} term={end + 1}"
