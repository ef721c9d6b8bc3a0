"""A preset is a published set of prices, with the rules that fill in what it lacks. See docs/prices.md."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

# Invented prices, of a plausible size: a capacitor bank by its kvar, and one single-phase regulator by its amps.
INVENTED_CAPACITORS = (
    (150, 2500), (300, 3200), (600, 4500), (900, 5800), (1200, 7000), (1800, 10_000), (2400, 13_000),
)  # fmt: skip
INVENTED_REGULATORS = (
    (50, 8000), (100, 10_000), (150, 11_500), (219, 13_500), (328, 16_500), (438, 19_500), (546, 22_500),
    (656, 25_500), (875, 31_000), (1093, 37_000), (1332, 43_000), (1665, 52_000),
)  # fmt: skip


@dataclass(frozen=True)
class Basis:
    """This says where a preset's price for an item, or for some of its sizes, comes from."""

    source: Literal["published", "filled in"]
    note: str
    what: str = ""  # these two replace the item's own name and price, where the basis covers only some sizes
    price: str = ""
    rests_on: tuple[str, ...] = ()  # other keys; if the study changes one, the published figure no longer results


@dataclass(frozen=True)
class Preset:
    credit: str
    currency: str
    values: Mapping[str, Any]  # by key of [cost]
    bases: Mapping[str, tuple[Basis, ...]]  # by priced item
    worth_of_a_cure: float  # the default of that rule, on the scale of these prices


# The figures of NREL's DISCO cost workbooks, in US dollars. The capacitor bank's is from their first version, of 2019.
_REGULATOR, _REGULATOR_CONTROLLER = 150_000, 15_000  # 15 kV class, 10 MVA
_BANK, _BANK_CONTROLLER = 33_089, 3500
_REGULATOR_SETTING, _BANK_SETTING = 500, 2000
_OVERHEAD, _UNDERGROUND, _SINGLE_PHASE = (325, 820_210), (370, 1_115_486), (165, 426_509)  # amps, and dollars a km
_TRANSFORMERS = (  # phases, kVA and price
    (1, 25, 6600), (1, 50, 7000), (1, 100, 7800), (3, 150, 14_800), (3, 500, 20_600), (3, 1000, 28_900),
)  # fmt: skip

_REGULATOR_AMPS = 438  # three units of this standard rating carry 10 MVA at 13.2 kV, the middle of the 15 kV class
_REGULATOR_SCALE = _REGULATOR / 3 / dict(INVENTED_REGULATORS)[_REGULATOR_AMPS]

# A km costs (per_km + per_amp_km * amps) * (3 + phases) / 6, times a factor for cable. The three published prices
# determine those three unknowns.
_AS_THREE_PHASE = _SINGLE_PHASE[1] * 6 / 4
_PER_AMP_KM = (_OVERHEAD[1] - _AS_THREE_PHASE) / (_OVERHEAD[0] - _SINGLE_PHASE[0])
_PER_KM = _OVERHEAD[1] - _PER_AMP_KM * _OVERHEAD[0]
_CABLE_FACTOR = _UNDERGROUND[1] / (_PER_KM + _PER_AMP_KM * _UNDERGROUND[0])
_FITTED = Basis("filled in", "Fitted to the three published prices; it prices other ratings, phases and low voltage.")
_AS_A_SETTING = Basis("filled in", "Taken to cost what a regulator's setting change does.")
_NOTHING_ADDED = "Nothing is added to the published price."

_NREL_DISCO = Preset(
    credit="NREL's DISCO cost workbooks (BSD-3-Clause)",
    currency="USD",
    values={
        "regulators": [{"amps": amps, "price": round(price * _REGULATOR_SCALE)} for amps, price in INVENTED_REGULATORS],
        "regulator_installation": _REGULATOR_CONTROLLER,
        "capacitors": [{"kvar": kvar, "price": _BANK} for kvar, _ in INVENTED_CAPACITORS],
        "capacitor_installation": 0,
        "switching": _BANK_CONTROLLER,
        "visit": _REGULATOR_SETTING,
        "bank_visit": _BANK_SETTING,
        "conductor_per_km": _PER_KM,
        "conductor_per_amp_km": _PER_AMP_KM,
        "cable_factor": _CABLE_FACTOR,
        "conductor_per_span": 0,
        "secondary_per_span": 1000,  # the invented price of any span
        "transformers": [{"phases": phases, "kva": kva, "price": price} for phases, kva, price in _TRANSFORMERS],
        "transformer_installation": 0,
    },
    bases={
        "regulators": (
            Basis(
                "published",
                f"A 10 MVA regulator of the 15 kV class, taken as three units of {_REGULATOR_AMPS} A.",
                what=f"Regulator, three units of {_REGULATOR_AMPS} A",
                price=f"{_REGULATOR:,}",
            ),
            Basis("filled in", f"The invented list times {_REGULATOR_SCALE:.2f}, at any voltage and on a lateral too."),
        ),
        "regulator_installation": (Basis("published", "The regulator's controller."),),
        "capacitors": (Basis("published", "The price of 2019 for a bank of no stated size, used for every size."),),
        "capacitors.larger": (Basis("filled in", "In proportion to its kvar."),),
        "capacitor_installation": (Basis("published", _NOTHING_ADDED, rests_on=("capacitors",)),),
        "switching": (Basis("published", "A capacitor bank's controller."),),
        "visit": (Basis("published", "For a regulator or a tap changer."),),
        "visit.tap": (_AS_A_SETTING,),
        "visit.inverter": (_AS_A_SETTING,),
        "bank_visit": (Basis("published", ""),),
        "conductor_per_km": (
            *(
                Basis(
                    "published",
                    "",
                    what=f"Reconductoring, a km: {kind}, {amps} A",
                    price=f"{price:,}",
                    rests_on=("conductor_per_amp_km", *others),
                )
                for kind, (amps, price), others in (
                    ("three-phase overhead", _OVERHEAD, ()),
                    ("three-phase underground", _UNDERGROUND, ("cable_factor",)),
                    ("single-phase overhead", _SINGLE_PHASE, ()),
                )
            ),
            _FITTED,
        ),
        "conductor_per_amp_km": (_FITTED,),
        "cable_factor": (_FITTED,),
        "conductor_per_span": (Basis("filled in", "The published prices go by length alone."),),
        "secondary_per_span": (Basis("filled in", "Left at the invented price of a span."),),
        "transformers": (
            Basis("published", ""),
            Basis(
                "filled in",
                "Below the smallest size, its price; above the largest, in proportion to kVA.",
                what="Transformer of another size",
                price="Interpolated",
            ),
        ),
        "transformer_installation": (Basis("published", _NOTHING_ADDED, rests_on=("transformers",)),),
    },
    # The invented 250, times the 2.4 by which that regulator with its controller costs more than the invented one.
    worth_of_a_cure=600.0,
)
PRESETS = {"nrel-disco": _NREL_DISCO}


def preset_named(name: Any) -> Preset | None:
    """Return the preset that a study's unchecked `cost.preset` names, if there is one."""
    return PRESETS.get(name.strip().lower()) if isinstance(name, str) else None
