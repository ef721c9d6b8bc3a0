"""What a study says of the user's own plan, beyond the figures that every option has."""

from dataclasses import dataclass

YOURS = "yours"  # the name of its option


@dataclass(frozen=True)
class PricedItem:
    kind: str  # of measure
    noun: str
    what: str  # the place, and the size or the setting
    price: float


@dataclass(frozen=True)
class UnpricedItem:
    element: str  # with its class
    what: str  # that the script does to it, and why that has no price if it is not plain
    changes_the_question: bool = False  # it alters the load, the source or the model's data, and builds nothing


@dataclass(frozen=True)
class BrokenRule:
    rule: str  # completes "it breaks the rule on ..."
    detail: str
