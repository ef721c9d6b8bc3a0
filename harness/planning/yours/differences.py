"""Keep account of what a script changes, while each kind of measure claims the changes that it explains."""

from collections.abc import Iterable, Sequence
from typing import Any

from harness.model.feeder.changes import TERMINALS, Change, Terminal, same
from harness.model.feeder.network import Branch, Network
from harness.model.outcome.yours import PricedItem, UnpricedItem
from harness.model.plans.measure import Measure
from harness.study.schema import Study


class Differences:
    def __init__(self, study: Study, before: Network, after: Network, changes: Sequence[Change]) -> None:
        self.study, self.before, self.after = study, before, after
        self.changes = {change.name: change for change in changes}
        self.unclaimed = {change.name: change.keys for change in changes}  # the properties that are left to explain
        self.priced: list[PricedItem] = []
        self.unpriced: list[UnpricedItem] = []
        self.measures: list[Any] = []  # the priced items that one of our own measures can express
        self.illustrative = False
        self.replaced: set[str] = set()  # the branches that are taken out because something new takes their place
        # By element: its terminals, with any that is on a new regulator's bus traced back to the bus that was there.
        self.terminals: dict[str, tuple[Terminal, ...]] = {
            change.name: change.after[TERMINALS] for change in changes if change.before and TERMINALS in change.keys
        }

    def edited(self, *kinds: str) -> list[Change]:
        """List the existing objects of these classes that have some change left to explain."""
        return [change for change in self._left(kinds) if change.before]

    def added(self, *kinds: str) -> list[Change]:
        """List the new, enabled objects of these classes that nothing has claimed."""
        return [change for change in self._left(kinds) if not change.before and change.after.get("enabled", True)]

    def _left(self, kinds: Sequence[str]) -> list[Change]:
        return [change for name, change in self.changes.items() if change.kind in kinds and self.unclaimed[name]]

    def has(self, name: str, *keys: str) -> bool:
        """Tell whether a change to any of these properties, or by default to any at all, is left to explain."""
        return any(not keys or key in keys for key in self.unclaimed.get(name, ()))

    def claim(self, name: str, keys: Iterable[str] | None = None) -> None:
        """Mark these properties of an object as explained, or by default all of them."""
        if name in self.unclaimed:
            explained = set(self.unclaimed[name] if keys is None else keys)
            self.unclaimed[name] = [key for key in self.unclaimed[name] if key not in explained]

    def price(self, kind: type[Measure], what: str, price: float, illustrative: bool, measure: Any = None) -> None:
        self.priced.append(PricedItem(kind.kind, kind.noun, what, float(price)))
        self.measures += [measure] if measure else []
        self.illustrative |= illustrative

    def leave_unpriced(self, element: str, what: str) -> None:
        self.unpriced.append(UnpricedItem(element, what))

    def branch_after(self, name: str) -> Branch | None:
        """Return the branch with the plan, unless it is then disabled."""
        k = self.after.branch_index.get(name)
        return self.after.branches[k] if k is not None and self.after.branches[k].enabled else None

    def successor(self, old: Branch) -> Branch | None:
        """Return the branch itself with the plan; or, if it is disabled, a new one that has its terminals."""
        if now := self.branch_after(old.full_name):
            return now
        if not self.has(old.full_name, "enabled"):
            return None
        terminals = sorted(self.changes[old.full_name].before[TERMINALS])
        alike = (new for new in self.added(old.kind) if same(sorted(new.after[TERMINALS]), terminals))
        return next((self.branch_after(new.name) for new in alike), None)


def bus_names(network: Network, branch: Branch) -> frozenset[str]:
    return frozenset(network.buses[bus].name for bus in branch.buses)
