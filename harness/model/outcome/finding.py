"""A finding says which limit is not met, where and when."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A limit that is not met."""

    limit: str  # v_min, v_max, power_factor, unbalance, overload, rating, budget or unsolved
    where: str
    level: str
    value: float
    bound: float
    reachable: bool = True  # false where no plan helps: ahead of the feeder, in a service, or for want of a size
    phase: str = ""  # of a bus's voltage, as "A" or "A-B", after any phase move; a service has that of its primary
