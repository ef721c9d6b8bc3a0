"""Find where devices may go, from the topology."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from harness.model.errors import StudyError, suggestion
from harness.model.network import PHASES, SQRT3, Branch, Network
from harness.model.plan import CapacitorSite, RegulatorSite

# A regulator's reactance on the feeder's own load as base: negligible, yet far from round-off.
_REACTANCE_PU = 2e-7


@dataclass(frozen=True)
class Rules:
    kv: tuple[float, ...] = ()  # line to line; the primary level if empty
    single_phase: bool = False
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()


def primary_kv(network: Network) -> float:
    """The medium voltage with the most three-phase lines; on a tie, the one nearer the load."""
    lines = [b for b in network.branches if b.kind == "line" and network.buses[b.buses[0]].live]
    votes: Counter[float] = Counter()
    for line in lines:
        votes[round(network.buses[line.buses[0]].kv_ln * SQRT3, 3)] += 1000 if line.phases >= 3 else 1
    medium = [kv for kv in votes if 1.0 < kv < 40.0] or list(votes)
    return max(medium, key=lambda kv: (votes[kv], -kv), default=network.buses[0].kv_ln * SQRT3)


def on_level(network: Network, kvs: Sequence[float]) -> np.ndarray:
    """[bus] whether its nominal voltage is within 3 % of one of `kvs`."""
    nominal = np.array([bus.kv_ln for bus in network.buses]) * SQRT3
    return np.any([np.abs(nominal - kv) <= 0.03 * kv for kv in kvs], axis=0)


def require_level(network: Network, kv: float, key: str) -> None:
    if not on_level(network, [kv]).any():
        levels = ", ".join(f"{kv:g}" for kv in sorted({round(b.kv_ln * SQRT3, 3) for b in network.buses if b.live}))
        raise StudyError(f"{key}: the feeder has no {kv:g} kV level; its levels are {levels} kV, line to line.")


def _levels(network: Network, rules: Rules, key: str) -> np.ndarray:
    for kv in rules.kv:
        require_level(network, kv, f"{key}.kv")
    return on_level(network, rules.kv or [primary_kv(network)])


def regulator_sites(network: Network, rules: Rules) -> tuple[RegulatorSite, ...]:
    tree, wanted, sites = network.tree, _levels(network, rules, "regulators"), []
    for bus in tree.order.tolist():
        if tree.parent[bus] < 0 or tree.looped[bus] or not wanted[bus]:
            continue
        line = network.branches[tree.via[bus]]
        if line.kind == "line" and line.intact and not line.switch:
            site = _regulator_site(network, line, bus, rules.single_phase)
            sites += [site] if site else []
    lines = [branch.name for branch in network.branches if branch.kind == "line"]
    keep = _select([site.name for site in sites], lines, rules, "regulators", "line")
    return tuple(site for site in sites if site.name in keep)


def _regulator_site(network: Network, line: Branch, far_bus: int, single_phase: bool) -> RegulatorSite | None:
    terminal = 1 - line.buses.index(far_bus)
    near, nodes = network.buses[line.buses[terminal]], line.nodes[terminal]
    phases = sorted((c for c, node in enumerate(nodes) if node in PHASES), key=lambda c: nodes[c])
    distinct = len({nodes[c] for c in phases}) == len(phases)
    if not distinct or any(nodes[c] not in near.live for c in phases) or len(phases) < (1 if single_phase else 3):
        return None
    if near.grounded:
        common = next((c for c, node in enumerate(nodes) if node > 3), -1)
        units, judged, unit_v = phases, [(c, -1) for c in phases], near.kv_ln * 1e3
    elif len(phases) > 1:  # open delta, which grounds nothing
        common, units, unit_v = phases[1], phases[::2], near.kv_ln * 1e3 * SQRT3
        judged = list(zip(phases, [*phases[1:], phases[0]], strict=True))[: 3 if len(phases) == 3 else 1]
    else:
        return None
    x_ohm = _REACTANCE_PU * 3e3 * near.kv_ln**2 / max(network.source_kva, 1.0)
    return RegulatorSite(
        name=line.name,
        branch=int(network.tree.via[far_bus]),
        terminal=terminal,
        bus=line.buses[terminal],
        far_bus=far_bus,
        nodes=nodes,
        units=tuple(units),
        common=common,
        judged=tuple(judged),
        unit_v=unit_v,
        x_ohm=x_ohm,
        delay_range_s=_delay_range(network, far_bus),
    )


def _delay_range(network: Network, bus: int) -> tuple[float, float]:
    """A regulator waits longer than those upstream and, if there is room, less than those downstream."""
    rank, size = network.tree.rank, network.tree.size
    own = [control for control in network.controls if control.name.startswith("regcontrol")]
    first = max((c.delay_s for c in own if 0 <= rank[bus] - rank[c.bus] < size[c.bus]), default=15.0)
    later = [c.delay_s for c in own if 0 <= rank[c.bus] - rank[bus] < size[bus] and c.delay_s > first]
    return first, min([*later, first + 60.0])


def capacitor_sites(network: Network, rules: Rules) -> tuple[CapacitorSite, ...]:
    tree, wanted, sites = network.tree, _levels(network, rules, "capacitors"), []
    # The substation ends where the first line of a wanted level begins.
    is_line = np.array([b.kind == "line" and not b.switch for b in network.branches] + [False])[tree.via]
    beyond = tree.accumulate((is_line & wanted).astype(int)) > 0
    for i in tree.order.tolist():
        bus = network.buses[i]
        if not (wanted[i] and beyond[i]) or len(bus.live) < (1 if rules.single_phase else 3):
            continue
        pairs = [(node, 0) for node in bus.live]
        if not bus.grounded:
            pairs = [(1, 2), (2, 3), (3, 1)] if len(bus.live) == 3 else [(bus.live[0], bus.live[1])]
        unit_v = bus.kv_ln * 1e3 * (1.0 if bus.grounded else SQRT3)
        sites.append(CapacitorSite(bus.name, i, bus.live, tuple(pairs), unit_v, len(pairs) / 3))
    keep = _select([site.name for site in sites], [bus.name for bus in network.buses], rules, "capacitors", "bus")
    return tuple(site for site in sites if site.name in keep)


def _select(eligible: list[str], known: list[str], rules: Rules, table: str, noun: str) -> set[str]:
    def matching(key: str, pattern: str) -> set[str]:
        wanted = pattern.strip().lower().removeprefix(f"{noun}.")
        found = {name for name in known if name.lower() == wanted}
        found = found or {name for name in known if fnmatchcase(name.lower(), wanted)}
        if not found:
            raise StudyError(f"{table}.{key}: the feeder has no {noun} '{pattern}'.{suggestion(wanted, known, 0.3)}")
        if key == "include" and not found.intersection(eligible):
            rule = "a switch, open, in a loop, " if noun == "line" else "in the substation, "
            raise StudyError(
                f"{table}.include: {noun} '{pattern}' is no site: it is {rule}dead, not three-phase (see "
                f"{table}.single_phase) or on another voltage level (see {table}.kv)."
            )
        return found

    included = set().union(*(matching("include", p) for p in rules.include)) if rules.include else set(eligible)
    return included.difference(*(matching("exclude", pattern) for pattern in rules.exclude))
