"""This measure puts a larger transformer in place of an existing one."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from harness.measures.shared.site_rules import locked, look_up
from harness.measures.shared.upgrades import Catalogue, Larger, Option, UpgradeCandidates, write_upgrade
from harness.measures.shared.wording import on_phases, with_phase_tag
from harness.model.feeder.catalogue import TransformerType
from harness.model.feeder.network import Branch, Network
from harness.model.plans.commands import Commands
from harness.model.plans.context import Context
from harness.model.plans.measure import Mark, Measure, Outage, Site, Terminal, Turn, Work, branch_terminal


@dataclass(frozen=True)
class TransformerUpgrade(Measure):
    kind: ClassVar[str] = "transformers"
    noun: ClassVar[str] = "larger transformer"
    turn: ClassVar[Turn] = Turn.UPGRADES

    transformer: str  # without its class
    before_kva: float
    kva: float
    rating_amps: float
    price: float
    properties: str
    phases: str | None = field(default=None, kw_only=True, compare=False)  # as `Phasing` names them

    def sentence(self) -> str:
        old = f"transformer.{self.transformer} ({self.before_kva:,.6g} kVA){on_phases(self.phases)}"
        return f"Replace {old} with one of {self.kva:,.6g} kVA."

    def summary(self) -> str:
        return with_phase_tag(self.identity(), self.phases)

    def identity(self) -> str:
        return f"transformer.{self.transformer}: {self.kva:.6g} kVA"

    def terminals(self, network: Network) -> tuple[Terminal, ...]:
        return (branch_terminal(network, f"transformer.{self.transformer}"),)

    def work(self, network: Network) -> Work:
        branch = network.branches[network.branch_index[f"transformer.{self.transformer}"]]
        place = f"{branch.full_name}, at bus {network.buses[branch.buses[0]].name}"
        windings, names = "/".join(f"{kv:.4g}" for kv in branch.winding_kv), (branch.full_name,)
        return Work(
            "Replace a transformer",
            place,
            f"{self.kva:,.6g} kVA, in place of {self.before_kva:,.6g}; {windings} kV",
            replaces=names,
            price=self.price,
            sites=(Site(self.terminals(network)[0].bus),),
            equipment=names,
            outage=Outage("the transformer is de-energised while it is changed", names),
        )

    def mark(self, network: Network) -> Mark:
        branch = network.branches[network.branch_index[f"transformer.{self.transformer}"]]
        return Mark("X", "h", self.summary(), branch.buses)


class TransformerCatalogue(Catalogue):
    table = TransformerUpgrade.kind

    def __init__(self, network: Network, study: Any) -> None:
        super().__init__(network, study)
        self._types = network.equipment.catalogue.transformers
        self._regulated = {control.device for control in network.controls if control.winding}

    @cached_property
    def priced_items(self) -> tuple[str, ...]:
        phases = () if self.rules.catalogue else {self._network.branches[k].phases for k in self._types}
        items = {"transformers" if self._price_list(count) else "transformer_per_kva" for count in phases}
        return (*sorted(items), "transformer_installation")

    def _price_list(self, phases: int) -> list[tuple[float, float]]:
        return sorted((entry.kva, entry.price) for entry in self._study.cost.transformers if entry.phases == phases)

    def _price(self, phases: int, kva: float) -> float:
        """Between listed sizes the price is interpolated, and above the largest it is proportional."""
        if not (listed := self._price_list(phases)):
            return float(self._study.cost.transformer_per_kva * kva)
        sizes_kva, prices = zip(*listed, strict=True)
        return float(np.interp(kva, sizes_kva, prices) * max(kva / sizes_kva[-1], 1.0))

    def least_price(self, branch: int) -> float:
        """Return a price that no replacement of this transformer is below."""
        listed = () if self.rules.catalogue else self._price_list(self._network.branches[branch].phases)
        return float(self._study.cost.transformer_installation + min((price for _, price in listed), default=0.0))

    def _kind(self, branch: int) -> tuple[Any, ...]:
        """Return what a replacement must share with this transformer. One with a tap changer is a kind apart."""
        unit = self._network.branches[branch]
        kvs = tuple(float(f"{kv:.2g}") for kv in unit.winding_kv)
        # Each winding must grow in proportion, for the one rating to tell what all of them carry.
        windings = zip(unit.winding_weights, unit.winding_kv, strict=False)
        sizes = tuple(round(weight * unit.winding_kv[0] / kv, 3) for weight, kv in windings)
        return unit.phases, kvs, sizes, unit.winding_delta if unit.phases > 1 else (), unit.name in self._regulated

    @cached_property
    def _in_the_model(self) -> dict[tuple[Any, ...], dict[float, TransformerType]]:
        """Return the model's commonest type of each size, by kind."""
        branches = self._network.branches
        counts = Counter((self._kind(k), design) for k, design in self._types.items() if branches[k].stated_rating)
        sizes: dict[tuple[Any, ...], dict[float, TransformerType]] = defaultdict(dict)
        for (kind, design), _ in counts.most_common():
            sizes[kind].setdefault(design.kvas[0], design)
        return sizes

    def _replacements(self, branch: int) -> Iterator[tuple[TransformerType, float]]:
        """Yield each type that could take this transformer's place, with its price before installation."""
        unit, catalogue = self._network.branches[branch], self.rules.catalogue
        if not catalogue:
            designs = self._in_the_model[self._kind(branch)].values()
            yield from ((new, self._price(unit.phases, new.kvas[0])) for new in designs)
        for entry in catalogue:
            at_its_kv = all(any(abs(rated / kv - 1) < 0.1 for rated in unit.winding_kv) for kv in entry.kv)
            if entry.phases in (None, unit.phases) and at_its_kv and unit.name not in self._regulated:
                yield _resized(self._types[branch], entry), entry.price

    def eligible(self) -> Sequence[int]:
        branches, barred = self._network.branches, locked(self._network, self._study)
        usable = self._not_excluded(self._types, "transformer")
        return [k for k in usable if branches[k].stated_rating and branches[k].full_name not in barred]

    def ohms(self, branch: int) -> float:
        return _ohms(self._network.branches[branch], self._types[branch])

    def _larger(self, branch: int) -> dict[str, Larger]:
        unit, old, sizes = self._network.branches[branch], self._types[branch], {}
        for new, price in sorted(self._replacements(branch), key=lambda priced: -priced[1]):
            if new.kvas[0] > old.kvas[0] and new.normal_kva > old.normal_kva:
                name, amps = repr(new.kvas[0]), _nameplate_amps(unit) * new.normal_kva / old.normal_kva
                price += self._study.cost.transformer_installation
                sizes[name] = Larger(name, amps, _ohms(unit, new), price, self._all_year(_properties(new)))
        return sizes

    def larger_like(self, branch: int, design: TransformerType) -> Larger | None:
        """Return the size of a user's own design, which counts as one of the model's. A study's list may lack it."""
        self._in_the_model[self._kind(branch)][design.kvas[0]] = design
        return self._larger(branch).get(repr(design.kvas[0]))

    def type_words(self, branch: int) -> str:
        unit = self._network.branches[branch]
        return f"{unit.phases}-phase {'/'.join(f'{kv:.4g}' for kv in unit.winding_kv)} kV transformer"

    def wanted(self, branch: int, amps: float) -> str:
        kva = self._types[branch].kvas[0] * amps / _nameplate_amps(self._network.branches[branch])
        return f"{self.type_words(branch)} of {math.ceil(kva):,} kVA or more"

    def measures_of(self, option: Option) -> list[TransformerUpgrade]:
        branches, types = self._network.branches, self._types
        return [
            TransformerUpgrade(branches[k].name, types[k].kvas[0], float(new.name), new.amps, new.price, new.properties)
            for k, new in option.items()
        ]


class TransformerCandidates(UpgradeCandidates):
    def __init__(self, context: Context) -> None:
        super().__init__(context, TransformerCatalogue(context.network, context.study))

    def write(self, measures: Sequence[TransformerUpgrade], out: Commands, first_ratio: int) -> None:
        for new in measures:
            name = f"transformer.{new.transformer}"
            look_up(self._network.branch_index, name, "transformer")
            write_upgrade(out, name, new.properties, new.rating_amps, {"kva 1": new.kva}, "Larger transformers")


def _nameplate_amps(unit: Branch) -> float:
    return unit.nameplate_amps or unit.norm_amps


def _ohms(unit: Branch, design: TransformerType) -> float:
    return math.hypot(sum(design.percent_r[:2]), design.percent_x[0]) * 10 * unit.winding_kv[0] ** 2 / design.kvas[0]


def _resized(old: TransformerType, entry: Any) -> TransformerType:
    """Scale a type to the study's entry. What the entry does not give stays as it is, in per cent."""

    def scaled(values: tuple[float, ...], wanted: float | None, present: float) -> tuple[float, ...]:
        return tuple(value * wanted / present for value in values) if wanted and present else values

    normal_kva, emergency_kva = scaled((old.normal_kva, old.emergency_kva), entry.kva, old.kvas[0])
    return replace(
        old,
        kvas=(entry.kva, *scaled(old.kvas[1:], entry.kva, old.kvas[0])),
        percent_r=scaled(old.percent_r, entry.percent_load_loss, sum(old.percent_r[:2])),
        percent_x=scaled(old.percent_x, entry.percent_x, old.percent_x[0]),
        no_load_loss=old.no_load_loss if entry.percent_no_load_loss is None else entry.percent_no_load_loss,
        normal_kva=normal_kva,
        emergency_kva=emergency_kva,
    )


def _properties(design: TransformerType) -> str:
    kvas, percent_r = (" ".join(f"{value:.9g}" for value in values) for values in (design.kvas, design.percent_r))
    percent_x = " ".join(f"{key}={x:.9g}" for key, x in zip(("xhl", "xht", "xlt"), design.percent_x, strict=False))
    if len(design.kvas) > 3:
        percent_x = f"xscarray=[{' '.join(f'{x:.9g}' for x in design.percent_x)}]"
    return (
        f"kvas=[{kvas}] %rs=[{percent_r}] {percent_x} %noloadloss={design.no_load_loss:.9g} "
        f"%imag={design.magnetising:.9g} normhkva={design.normal_kva:.9g} emerghkva={design.emergency_kva:.9g}"
    )
