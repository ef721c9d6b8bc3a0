"""The study's [cost] table, which also knows where each of its prices comes from. See docs/prices.md."""

from collections.abc import Iterable
from functools import cache
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ModelWrapValidatorHandler, model_validator

from harness.model.plans.cost import Source
from harness.study.fields import Amount, Name, Names, Positive, Share, Table, Word, require_distinct
from harness.study.presets import INVENTED_CAPACITORS, INVENTED_REGULATORS, PRESETS, Basis, preset_named

_FOLLOWS = {"bank_visit": "visit", "secondary_per_span": "conductor_per_span"}  # where the first has no value
_NOT_PRICES = ("preset", "currency", "own")
# Every release has stored all of these in result.json, whether the study gave them or not.
_ALWAYS_STORED = {
    "currency", "capacitors", "regulators", "capacitor_installation", "regulator_installation", "switching",
    "energy_per_kwh", "upkeep", "lifetime_years", "discount_rate", "peak_loss_hours",
}  # fmt: skip


class CapacitorPrice(Table):
    kvar: Positive
    price: Amount


class RegulatorPrice(Table):
    amps: Positive
    price: Amount


class TransformerPrice(Table):
    phases: Annotated[int, Field(strict=True, ge=1, le=3)]
    kva: Positive
    price: Amount


def _known_preset(name: str) -> str:
    if name not in PRESETS:
        raise ValueError(f"there is no preset '{name}'. The presets are: {', '.join(PRESETS)}")
    return name


class Costs(Table):
    """The defaults are invented.

    A measure names what it buys as priced items. An item is a key of this table, or a key and one of its uses, as in
    `visit.tap`, where a preset may have a published figure for one use and not for another.
    """

    currency: Name = "USD"
    preset: Annotated[str, Word, AfterValidator(_known_preset)] | None = None
    capacitors: Annotated[tuple[CapacitorPrice, ...], Field(min_length=1)] = tuple(
        CapacitorPrice(kvar=kvar, price=price) for kvar, price in INVENTED_CAPACITORS
    )
    regulators: Annotated[tuple[RegulatorPrice, ...], Field(min_length=1)] = tuple(
        RegulatorPrice(amps=amps, price=price) for amps, price in INVENTED_REGULATORS
    )
    capacitor_installation: Amount = 3000.0
    regulator_installation: Amount = 10_000.0
    switching: Amount = 4000.0
    visit: Amount = 1500.0
    bank_visit: Amount | None = None
    phase_move: Amount = 1500.0
    open_point: Amount = 1500.0
    inverter: Amount = 200.0
    conductor_per_km: Amount = 20_000.0
    conductor_per_amp_km: Amount = 60.0
    conductor_per_span: Amount = 1000.0
    secondary_per_span: Amount | None = None
    cable_factor: Positive = 3.0
    transformers: tuple[TransformerPrice, ...] = ()
    transformer_per_kva: Amount = 40.0
    transformer_installation: Amount = 2500.0
    energy_per_kwh: Amount = 0.08
    demand_per_kw: Amount = 0.0
    curtailment_per_kwh: Amount = 0.08
    upkeep: Share = 0.02
    lifetime_years: Annotated[int, Field(strict=True, ge=1, le=200)] = 20
    discount_rate: Share = 0.08
    peak_loss_hours: Annotated[float, Field(strict=True, gt=0, le=8784)] = 3000.0
    # A stored study holds every key. These are the ones that it gave although they equal a default or the preset's.
    own: Names = ()

    @model_validator(mode="wrap")
    @classmethod
    def _with_preset(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """Lay the study's keys over the preset's, and note which of them could be mistaken for defaults."""
        if not isinstance(data, dict):
            return validate(data)
        stored = "own" in data or data.keys() >= _ALWAYS_STORED
        if (preset := preset_named(data.get("preset"))) and "transformer_per_kva" in data and not stored:
            data = {"transformers": ()} | data  # or else the preset's list would hide the study's price
        costs = validate({**preset.values, **data} if preset else data)
        given = [key for key in cls.model_fields if data.get(key) is not None and key not in _NOT_PRICES]
        if not given and not costs.own:
            return costs
        if unknown := [key for key in costs.own if key not in cls.model_fields]:
            raise ValueError(f"own lists keys of this table, and '{unknown[0]}' is none")
        invented = [key for key in given if costs._same(key, _defaults(None))]
        usual = [key for key in given if costs._same(key, _defaults(costs.preset))]
        if stored and (hiding := [key for key in invented if key not in (*usual, *costs.own)]):
            raise ValueError(
                f"this table has every key, as a stored one does, and its invented {', '.join(hiding)} would override "
                "the preset. Delete them, or list in own those that you mean"
            )
        own = (key for key in given if key in (*invented, *usual) and (key in costs.own or not stored))
        object.__setattr__(costs, "own", tuple(own))  # the table is frozen, but is still being built
        return costs

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_distinct([c.kvar for c in self.capacitors], "capacitor size")
        require_distinct([r.amps for r in self.regulators], "regulator rating")
        require_distinct([f"{t.phases}-phase {t.kva:g} kVA" for t in self.transformers], "transformer size")
        if self.preset and self.currency.strip().upper() != (currency := PRESETS[self.preset].currency):
            raise ValueError(
                f"the prices of the preset '{self.preset}' are in {currency}, and are not converted to "
                f"{self.currency}. Leave out currency, or give prices of your own in place of the preset"
            )
        return self

    def __eq__(self, other: object) -> bool:
        """The same prices ask the same question, whoever gave them. So a batch that predates `own` still resumes."""
        return isinstance(other, Costs) and self._prices() == other._prices()

    def __hash__(self) -> int:
        return hash(self._prices())

    def _prices(self) -> tuple[Any, ...]:
        return tuple(value for key, value in self if key != "own")

    def _same(self, key: str, other: "Costs") -> bool:
        return bool(getattr(self, key) == getattr(other, key))

    def key_of(self, item: str) -> str:
        """Return the key that has this item's price."""
        key = item.partition(".")[0]
        return _FOLLOWS[key] if getattr(self, key) is None else key

    def price_of(self, item: str) -> Any:
        return getattr(self, self.key_of(item))

    def is_own(self, key: str) -> bool:
        """Tell whether the study itself gave this key."""
        return key in self.own or not self._same(key, _defaults(self.preset))

    def bases(self, item: str) -> list[Basis]:
        """Return what the preset says of this item, which is nothing if the price is not the preset's."""
        if not self.preset or self.is_own(self.key_of(item)):
            return []
        every, usual = PRESETS[self.preset].bases.get(item, ()), _defaults(self.preset)
        standing = [basis for basis in every if all(self._same(key, usual) for key in basis.rests_on)]
        if every and not standing:
            return [Basis("filled in", f"It goes with the preset's {every[0].rests_on[0]}, which the study replaces.")]
        return standing

    def sources(self, item: str) -> list[Source]:
        """Return where this item's prices come from. A preset may have published some sizes and filled in others."""
        if self.is_own(self.key_of(item)):
            return ["study"]
        return [basis.source for basis in self.bases(item)] or ["invented"]

    def illustrative(self, items: Iterable[str]) -> bool:
        """Tell whether the price of any of these items is invented or filled in."""
        return any(source in ("invented", "filled in") for item in items for source in self.sources(item))


@cache
def _defaults(preset: str | None) -> Costs:
    """Return the table of a study that gives no price."""
    return Costs(preset=preset)
