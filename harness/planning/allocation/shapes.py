"""Write the allocated loads as load shapes, and as the OpenDSS commands that give them to the model."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.plans.commands import quoted
from harness.model.time.readings import TimeAxis
from harness.model.time.shapes import Shape
from harness.planning.allocation.zones import LoadClass, Zone

_DIGITS = 5  # of a multiplier, which is finer than any meter
_LEAST_SIZE = 0.01  # of a class's highest; one that is off in the snapshot still needs some size to multiply


class Scaled(NamedTuple):
    """This is a class of loads, with the [step] multipliers of its kW and its kvar."""

    name: str  # of its shape
    loads: LoadClass
    p: Array
    q: Array

    def sizes(self, step: int) -> tuple[float, float]:
        """Return its two multipliers at this step, by which its loads are sized."""
        return _size(self.p, step), _size(self.q, step)

    def over(self, p_size: float, q_size: float) -> "Scaled":
        return self._replace(p=self.p / p_size, q=self.q / q_size)

    def shape(self, axis: TimeAxis) -> Shape:
        """OpenDSS reads a shape round and round from the start of the calendar year, so it is turned to suit."""
        p, q = (np.roll(values, axis.first_step) for values in (self.p, self.q))
        return Shape(self.name, p, q, axis.step_hours)


def scaled_classes(network: Network, zones: Sequence[Zone], loads: Sequence[Array]) -> list[Scaled]:
    """`loads` are by zone, and give [step, group] the kW + j kvar."""
    scaled: list[Scaled] = []
    for zone, kva in zip(zones, loads, strict=True):
        for group, own in zip(zone.groups, kva.T, strict=True):
            p = own.real / group.kva.real
            q = own.imag / group.kva.imag if zone.target.has_angle else p
            for one in group.classes:
                scaled.append(Scaled(f"{network.new_prefix}metered{len(scaled) + 1}", one, p * one.p, q * one.q))
    return scaled


def allocation_commands(
    network: Network, scaled: Sequence[Scaled], axis: TimeAxis, mode: str, step: int
) -> Iterator[str]:
    """The loads are sized as they are at `step`, which so becomes the snapshot."""
    for one in scaled:
        p_size, q_size = one.sizes(step)
        shape = one.over(p_size, q_size).shape(axis)
        assert shape.q is not None
        interval = f"npts={axis.count} sinterval={axis.step.total_seconds():g}"
        qmult = "" if np.allclose(shape.p, shape.q) else f" qmult={_array(shape.q)}"
        yield f"new loadshape.{one.name} {interval} mult={_array(shape.p)}{qmult}"
        # The year is run in the model's own time mode, and anyone who checks it is likely to use the yearly one.
        follows = " ".join(f"{slot}={one.name}" for slot in dict.fromkeys((mode, "yearly")))
        for load, kw, kvar in zip(
            one.loads.loads.tolist(), one.loads.kw * p_size, one.loads.kvar * q_size, strict=True
        ):
            yield f"edit {quoted(network.customers[load].name)} {follows} kw={kw:.7g} kvar={kvar:.7g} status=variable"


def _size(values: Array, step: int) -> float:
    least = _LEAST_SIZE * float(np.abs(values).max())
    return float(values[step]) if abs(values[step]) > least else least or 1.0


def _array(values: Array) -> str:
    return "[" + " ".join(f"{value:.{_DIGITS}g}" for value in values.tolist()) + "]"
