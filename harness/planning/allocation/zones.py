"""A zone is the loads that one meter feeds, less those of the meters beyond it. Its loads are scaled in groups."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import LINE_PAIRS, PHASES, SQRT3
from harness.planning.allocation.places import Place
from harness.planning.allocation.targets import Target

_LEAST_KVAR_PER_KW = 0.1  # in a model with fewer, the loads' own kvar say nothing of where the metered ones are drawn
_USUAL_KVAR_PER_KW = 0.33  # a power factor of 0.95. Only its being the same for every load matters
_LEAST_OF_SHAPE = 1e-3  # of its highest value, so that a group has something to scale at every step
_TO_LEADING_PHASE = np.exp(-1j * np.pi / 6) / SQRT3  # the share of a load between two phases that the first supplies


@dataclass(frozen=True)
class LoadClass:
    """These loads of a group follow one shape in the model, and keep its pattern against the group's other classes."""

    loads: Array  # among the network's customers
    kw: Array  # [load]
    kvar: Array
    p: Array  # [step] of their shape
    q: Array


@dataclass(frozen=True)
class Group:
    """These loads take their current from the same phases of the meter, and share one multiplier at each step."""

    phases: frozenset[int]
    classes: tuple[LoadClass, ...]

    @cached_property
    def kva(self) -> Array:
        """Return [step] the kW + j kvar that they have in the model."""
        return np.sum([one.kw.sum() * one.p + 1j * one.kvar.sum() * one.q for one in self.classes], axis=0)


@dataclass(frozen=True)
class Zone:
    place: Place
    target: Target
    groups: tuple[Group, ...]
    beyond: tuple[int, ...]  # the zones whose meters it feeds directly

    @cached_property
    def model_kva(self) -> Array:
        """Return [step, group]."""
        return np.column_stack([group.kva for group in self.groups])

    @cached_property
    def shares(self) -> Array:
        """Return [phase, group] how much of each group's power the meter sees in each phase."""
        shares = np.array([[(phase in g.phases) / len(g.phases) for g in self.groups] for phase in PHASES], complex)
        for k, group in enumerate(self.groups):
            for a, b in LINE_PAIRS:
                if group.phases == {a, b} and self.target.has_angle:
                    shares[a - 1, k], shares[b - 1, k] = _TO_LEADING_PHASE, _TO_LEADING_PHASE.conjugate()
        return shares

    @cached_property
    def gains(self) -> Array:
        """Return [phase, group] the change in each group that makes up a shortfall in each phase of the meter.

        Of all the changes that would, it is the least, with each group's weighed against its size.
        """
        root_size = np.sqrt(self.model_kva.real.mean(axis=0))
        return (root_size[:, None] * np.linalg.pinv(self.shares * root_size, rcond=1e-9)).T

    def with_own_kvar(self, kva: Array) -> Array:
        """Return these [step, group] kW, with the kvar that the model's power factors give them."""
        return kva.real * self.model_kva / self.model_kva.real

    def changed(self, kva: Array, shortfall: Array) -> Array:
        """Return the [step, group] loads that make up this [step, phase] shortfall."""
        kva = kva + shortfall @ self.gains
        return kva if self.target.has_angle else self.with_own_kvar(kva)

    def first_guess(self, wanted: Array) -> Array:
        """Return the model's loads, scaled to these [step, phase] powers as if the feeder had nothing else."""
        kva = self.model_kva * (wanted.real.sum(axis=1) / self.model_kva.real.sum(axis=1))[:, None]
        return self.with_own_kvar(self.changed(kva, wanted - kva @ self.shares.T))


def grouped(
    loads: Sequence[int],
    phases: Sequence[frozenset[int]],
    kva: Array,
    shape_names: Sequence[str],
    patterns: Mapping[str, tuple[Array, Array]],
    has_angle: bool,
) -> tuple[Group, ...]:
    """`phases` are by each of `loads`. `kva` and `shape_names` are by every load, and `patterns` are by shape."""
    members: dict[frozenset[int], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for load, own in zip(loads, phases, strict=True):
        members[own][shape_names[load]].append(load)
    groups = []
    for own in sorted(members, key=sorted):
        total, classes = sum(kva[numbers].sum() for numbers in members[own].values()), []
        for name, numbers in members[own].items():
            kw, kvar, (p, q) = kva[numbers].real, kva[numbers].imag, patterns[name]
            p = np.maximum(p, _LEAST_OF_SHAPE * p.max())
            if has_angle and total.imag < _LEAST_KVAR_PER_KW * total.real:
                kvar = _USUAL_KVAR_PER_KW * kw
            classes.append(
                LoadClass(np.array(numbers), kw, np.abs(kvar) if has_angle else kvar, p, p if has_angle else q)
            )
        groups.append(Group(own, tuple(classes)))
    return tuple(groups)
