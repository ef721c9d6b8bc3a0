"""Recognise phase moves and switching."""

from collections import defaultdict

from harness.measures.phases import PhaseMove
from harness.measures.switches import SwitchingOrder, SwitchingStep
from harness.model.feeder.changes import OPEN, TERMINALS, Terminal
from harness.model.feeder.laterals import find_laterals, phase_words
from harness.model.feeder.links import find_links
from harness.model.feeder.network import PHASES, Branch, Network
from harness.planning.yours.differences import Differences, bus_names

_MOVABLE = ("line", "transformer", "autotrans", "reactor", "capacitor", "load", "generator", "pvsystem", "storage")
_POSITION_KEYS = ("normal", "state", "action")  # of a control that holds a switch

Terminals = tuple[Terminal, ...]


def moved_phases(found: Differences) -> None:
    """A terminal is moved if it leaves the conductor that it was on. One that only follows a new numbering is not."""
    if not found.terminals:
        return
    before, numbering = found.before, _renumberings(found)
    moves = defaultdict[tuple[str, str], list[tuple[str, tuple[int, ...], tuple[int, ...]]]](list)
    edited = {name: (found.changes[name].before[TERMINALS], now) for name, now in found.terminals.items()}
    for name, (old, terminals) in (_left_behind(before, numbering) | edited).items():
        same_buses = [(bus, len(nodes)) for bus, nodes in old] == [(bus, len(nodes)) for bus, nodes in terminals]
        if name.partition(".")[0] not in _MOVABLE or not same_buses:
            continue
        moved = [
            (bus, stays, now)
            for (bus, nodes), (_, now) in zip(old, terminals, strict=True)
            if (stays := tuple(numbering.get(bus, {}).get(node, node) for node in nodes)) != now
        ]
        if not moved:
            found.claim(name, [TERMINALS])
        elif len(moved) == 1 and 0 < len(_phases(moved[0][1])) == len(_phases(moved[0][2])) < len(PHASES):
            found.claim(name, [TERMINALS])
            (bus, stays, now), beyond = moved[0], next((other for other, _ in old if other != moved[0][0]), name)
            moves[bus, beyond].append((name, _phases(stays), _phases(now)))
    for change in found.edited("regcontrol"):  # its remote bus may have been renumbered
        remote, now = (side["bus"].partition(".")[0] for side in (change.before, change.after))
        if remote == now and remote in numbering:
            found.claim(change.name, ["bus"])

    laterals = (
        {name: one for one in find_laterals(before, find_links(before)) for name in one.elements} if moves else {}
    )
    for (bus, _), elements in moves.items():
        names, old_phases, new_phases = zip(*elements, strict=True)
        today, planned = (_phases(sum(side, ())) for side in (old_phases, new_phases))
        what, measure = f"{', '.join(names)}: {phase_words(today)} to {phase_words(planned)}", None
        if lateral := laterals.get(names[0]):
            sort = "load" if lateral.first_bus < 0 else "lateral"
            measure = PhaseMove(sort, names, bus, today, planned, lateral.customers, round(lateral.load_kw, 1))
        costs = found.study.cost
        found.price(PhaseMove, what, costs.phase_move, costs.illustrative(["phase_move"]), measure)


def _left_behind(network: Network, numbering: dict[str, dict[int, int]]) -> dict[str, tuple[Terminals, Terminals]]:
    """Return what may keep its nodes at a renumbered bus and still be fed. It is then on another conductor."""
    by_name = {branch.full_name: (branch.buses, branch.nodes) for branch in network.branches if branch.enabled}
    by_name |= {load.name: ((load.bus,), (load.nodes,)) for load in network.customers}
    left = {}
    for name, (buses, nodes) in by_name.items():
        terminals = tuple((network.buses[bus].name, own) for bus, own in zip(buses, nodes, strict=True))
        if any(bus in numbering and set(_phases(own)) <= set(numbering[bus].values()) for bus, own in terminals):
            left[name] = (terminals, terminals)
    return left


def _phases(nodes: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(dict.fromkeys(node for node in nodes if node in PHASES))


def _renumberings(found: Differences) -> dict[str, dict[int, int]]:
    """Return, by bus, the new number of each node that the branches which feed it now call otherwise."""
    before, numbering = found.before, defaultdict[str, dict[int, int]](dict)
    for bus, branches in find_links(before).feeding.items():
        for name in (name for k in branches if (name := before.branches[k].full_name) in found.terminals):
            for (was, old), (now, new) in zip(
                found.changes[name].before[TERMINALS], found.terminals[name], strict=False
            ):
                if was == now == before.buses[bus].name and old != new:
                    numbering[was].update(zip(old, new, strict=False))
    return dict(numbering)


def switched_lines(found: Differences) -> dict[str, bool]:
    """An open point is moved by closing one switch and opening another. Return whether each line is now closed."""
    before, after, costs = found.before, found.after, found.study.cost
    places: dict[bool, dict[frozenset[str], list[Branch]]] = {True: defaultdict(list), False: defaultdict(list)}
    stubs = {bus_names(before, before.branches[tie.branch]): tie for tie in before.ties if tie.jumper}
    names = {before.branches[tie.branch].full_name: tie.name for tie in before.ties}
    for change in found.added("line"):
        line = after.branches[after.branch_index[change.name]]
        if line.switch and line.intact and (tie := stubs.get(bus_names(after, line))):
            if change.name not in names:  # under our own name for it, it is among the ties below
                places[True][bus_names(after, line)].append(line)
            names[change.name] = tie.name
            found.claim(change.name)
    # The positions are those after a solve, in which a switch control may have carried out an action that was waiting.
    for line in (branch for branch in before.branches if branch.kind == "line"):
        now = found.branch_after(line.full_name)
        closed, was_closed = bool(now and all(now.conducts)), all(line.conducts)
        partly_open = closed and not (now and now.intact) or was_closed and not line.intact
        if partly_open or line.full_name in found.replaced:
            continue
        found.claim(line.full_name, (OPEN, "enabled"))
        for control in before.switch_controls.get(line.full_name, ()):
            found.claim(control.name, _POSITION_KEYS)
        if closed != was_closed:
            places[closed][bus_names(before, line)].append(line)

    closing, opening = (
        [tuple(names.get(b.full_name, b.full_name) for b in own) for own in places[side].values()]
        for side in (True, False)
    )
    steps = tuple(SwitchingStep(close, opened, 0, 0.0) for close, opened in zip(closing, opening, strict=False))
    if steps:
        order = SwitchingOrder(steps)
        price, illustrative = costs.open_point * len(steps), costs.illustrative(["open_point"])
        found.price(SwitchingOrder, order.summary(), price, illustrative, order)
    for lines in closing[len(steps) :]:
        found.leave_unpriced(", ".join(lines), "closed, with no other line opened")
    for lines in opening[len(steps) :]:
        found.leave_unpriced(", ".join(lines), "opened, with no tie closed")
    if not found.study.switches.include:  # that list would say which lines have switches
        for line in (own[0] for own in list(places[False].values())[: len(steps)] if not own[0].called_switch):
            found.leave_unpriced(line.full_name, "a switch to open it with, which the model does not show")
    return {line.full_name: closed for closed, side in places.items() for own in side.values() for line in own}
