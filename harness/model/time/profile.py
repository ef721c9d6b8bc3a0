"""Load profiles, and the few levels that stand for one in a search."""

from dataclasses import dataclass, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import Level
from harness.model.time.year import HOURS_PER_YEAR


@dataclass(frozen=True)
class Profile:
    load: Array  # [step] multipliers
    generation: Array | None
    hours: Array  # that each step lasts
    reactive: Array | None = None  # the multipliers of the loads' kvar, if they differ from `load`

    def level(self, step: int) -> Level:
        generation = None if self.generation is None else float(self.generation[step])
        reactive = None if self.reactive is None else float(self.reactive[step])
        return Level(f"step {step + 1}", float(self.load[step]), generation, from_shape=True, reactive=reactive)


@dataclass(frozen=True)
class Operations:
    """A run through a profile. Hours that did not solve count as outside the limits."""

    hours: float
    hours_outside_limits: float
    hours_unsolved: float
    hours_hunting: float
    energy_lost_kwh: float
    tap_operations: int
    switch_operations: int
    v_min: float
    v_max: float


def derive_levels(profile: Profile, count: int) -> tuple[Level, ...]:
    """The extremes as they are, then quantiles between them; each step's hours go to its nearest level."""
    generation = np.zeros_like(profile.load) if profile.generation is None else profile.generation
    reactive = np.zeros_like(profile.load) if profile.reactive is None else profile.reactive
    steps = np.column_stack([profile.load, generation, reactive])
    net = profile.load - generation
    chosen = {
        "peak": np.lexsort((generation, -profile.load))[0],
        "minimum": np.lexsort((-generation, profile.load))[0],
        "most import": np.argmax(net),
        "most export": np.argmin(net),
    }
    if profile.reactive is not None:
        chosen |= {"most kvar": np.argmax(reactive), "least kvar": np.argmin(reactive)}
    named: dict[bytes, tuple[str, int]] = {}  # by the step's multipliers, so that each condition appears once
    for name, step in chosen.items():
        named.setdefault(steps[step].tobytes(), (name, int(step)))
    between = max(count - len(named), 0)
    order = np.argsort(-net, kind="stable")
    elapsed = np.cumsum(profile.hours[order]) / profile.hours.sum()
    for k in range(between):
        step = order[np.searchsorted(elapsed, (k + 1) / (between + 1))]
        named.setdefault(steps[step].tobytes(), (f"middle {k + 1}", int(step)))
    centres = steps[[step for _, step in named.values()]]
    nearest = np.argmin(((steps[:, None] - centres) ** 2).sum(axis=2), axis=1)
    hours = np.bincount(nearest, profile.hours, len(centres)) * HOURS_PER_YEAR / profile.hours.sum()
    return tuple(
        replace(profile.level(step), name=name, hours=float(share))
        for (name, step), share in zip(named.values(), hours, strict=True)
    )
