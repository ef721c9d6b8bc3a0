"""Write a new load or PV system as OpenDSS commands, on its own shape or on a stated assumption."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness.model.errors import StudyError, suggestion
from harness.model.feeder.network import LINE_PAIRS, PHASES, SQRT3, Network
from harness.model.feeder.new_unit import Unit, Wiring
from harness.model.plans.commands import quoted, terminal
from harness.model.time.allocation import LoadTable
from harness.opendss.feeder import Feeder
from harness.planning.inputs.limits import bus_bands
from harness.study.load_tables import NewUnit, UnitKind
from harness.study.schema import Study

_LETTERS = "abc"
# Outside its vminpu and vmaxpu, OpenDSS turns a unit into an impedance. A connection has those that a planner would
# write: the other loads', or OpenDSS's own for PV. A unit whose size is sought has wide ones, or a bus that is low
# today would seem to host more.
_PV_POWER_PU, _WIDE_POWER_PU = (0.9, 1.1), (0.7, 1.3)
# By the hour that ends each step. No place is known, so the sun is up from 06:00 to 18:00 and full at noon.
_CLEAR_DAY = np.maximum(np.sin(np.pi * (np.arange(1, 25) - 6) / 12), 0.0).round(4)


def find_bus(network: Network, name: str, key: str) -> tuple[int, tuple[int, ...]]:
    """Return the bus that the user's `key` names, and any nodes that follow its name, as in b9.1."""
    bus, *nodes = name.strip().lower().split(".")
    if bus not in network.bus_index:
        raise StudyError(f"{key}: the feeder has no bus '{bus}'.{suggestion(bus, network.bus_index)}")
    if not {*nodes} <= {*map(str, PHASES)} or len({*nodes}) < len(nodes):
        raise StudyError(f"{key}: after the bus's name, '{name}' may have only the nodes 1, 2 and 3, each once.")
    return network.bus_index[bus], tuple(sorted(map(int, nodes)))


def unit_nodes(network: Network, bus: int, phases: int | str, key: str) -> tuple[int, ...]:
    """Return the phases that a unit takes. A number will do only where it leaves no choice."""
    name, live = network.buses[bus].name, network.buses[bus].live
    if not live:
        raise StudyError(f"{key}: bus '{name}' is not energised.")
    letters = "".join(_LETTERS[node - 1] for node in live)
    if phases == len(live):
        return live
    if isinstance(phases, int) and phases < len(live):
        raise StudyError(f"{key}: bus '{name}' has phases {letters}. Say which, as in phases = \"{letters[:phases]}\".")
    if isinstance(phases, int) or not set(phases) <= set(letters):
        raise StudyError(f"{key}: bus '{name}' has only phase {' and '.join(letters)}. Give phases = \"{letters}\".")
    return tuple(_LETTERS.index(letter) + 1 for letter in phases)


@dataclass(frozen=True)
class UnitWriter:
    """This writes the new units of one study on one feeder."""

    feeder: Feeder
    study: Study
    as_by_hand: bool = False  # the units have the usual vminpu and vmaxpu, where the limits are within those

    def unit(self, name: str, kind: UnitKind, bus: int, nodes: tuple[int, ...], kw: float, asked: NewUnit) -> Unit:
        """`name` is a plain word that no other element has. A load draws `kw` at the model's own load multiplier."""
        network = self.feeder.network
        element = f"{'load' if kind == 'load' else 'pvsystem'}.{name}"
        shape_commands, shape, assumption = self._shape(f"{network.new_prefix}{name}_shape", kind, asked)
        if kind == "load":
            # The multipliers of a study's own year replace the model's.
            size = f"kw={kw / (1.0 if self._year_of_study else network.load_mult or 1.0):.10g}"
        else:  # its inverter has room for the kvar at full output
            size = f"pmpp={kw:.10g} kva={kw / abs(asked.pf):.10g} irradiance=1"
        # It keeps its power at any voltage within the limits.
        low_pu, high_pu = self._bands
        usual_pu = self._loads.keeps_power_pu if kind == "load" else _PV_POWER_PU
        least_pu, most_pu = usual_pu if self.as_by_hand and usual_pu else _WIDE_POWER_PU
        least_pu = min(least_pu, low_pu[bus]) if math.isfinite(low_pu[bus]) else least_pu
        most_pu = max(most_pu, high_pu[bus]) if math.isfinite(high_pu[bus]) else most_pu
        wiring, follows = self._wiring(bus, nodes), f" {self._loads.mode}={quoted(shape)}" if shape else ""
        properties = f"{wiring.properties} {size} pf={asked.pf:g} vminpu={least_pu:g} vmaxpu={most_pu:g}{follows}"
        commands = (*shape_commands, f"new {element} {properties}")
        return Unit(element, bus, nodes, commands, assumption, wiring, (least_pu, most_pu), properties)

    @property
    def _year_of_study(self) -> bool:
        """Tell whether the year is the study's profile or its load levels."""
        return bool(self.study.profile or self.study.levels and not self.feeder.network.allocation)

    @cached_property
    def _bands(self) -> tuple[list[float], list[float]]:
        low_pu, high_pu = bus_bands(self.feeder.network, self.study.limits)
        return low_pu.tolist(), high_pu.tolist()

    @cached_property
    def _loads(self) -> LoadTable:
        return self.feeder.opendss.load_table()

    def _wiring(self, number: int, nodes: tuple[int, ...]) -> Wiring:
        """It is connected as the bus's customers are: to the neutral where there is one, and else between phases."""
        bus = self.feeder.network.buses[number]
        if (bus.grounded or bus.neutral) and bus.high_leg not in nodes:
            ends = terminal(bus.name, (*nodes, bus.neutral) if bus.neutral else nodes)
            kv = bus.kv_ln if len(nodes) == 1 else bus.kv_ln * SQRT3
            pairs = tuple((node, bus.neutral) for node in nodes)
            return Wiring(pairs, bus.kv_ln * 1e3, f"phases={len(nodes)} conn=wye bus1={ends} kv={kv:.6g}")
        if len(nodes) == 1:
            raise StudyError(f"Phase {_LETTERS[nodes[0] - 1]} of bus '{bus.name}' has no neutral. Give two or three.")
        kv = 2 * bus.kv_ln if bus.high_leg else bus.kv_ln * SQRT3
        pairs = LINE_PAIRS if len(nodes) == 3 else ((nodes[0], nodes[1]),)
        return Wiring(pairs, kv * 1e3, f"phases={len(pairs)} conn=delta bus1={terminal(bus.name, nodes)} kv={kv:.6g}")

    def _shape(self, name: str, kind: UnitKind, asked: NewUnit) -> tuple[list[str], str, str]:
        """Return the commands that define its shape, the shape's name, and the assumption in words."""
        network, study = self.feeder.network, self.study
        if self._year_of_study:
            year = "the study's profile" if study.profile else "the study's load levels"
            if asked.shape or asked.loadshape:
                raise StudyError(f"A new load or PV system cannot have a shape of its own, as the year is {year}.")
            if kind == "load":
                return [], "", f"follows {year}, as the other loads do"
            return [], "", f"follows the generation of {year}, and is at full output where that gives none"
        if asked.loadshape:
            (shape,) = self.feeder.opendss.load_shapes([asked.loadshape])
            if shape.actual:
                raise StudyError(f"loadshape.{shape.name} is in kW, and a new load or PV system needs multipliers.")
            return [], shape.name, f"follows the model's shape '{shape.name}'"
        if asked.shape:
            return [_shape_command(name, asked.shape, asked.step_hours or 1.0)], name, "follows its own shape"
        if not network.shape_uses:
            if kind == "load":
                return [], "", "goes through the assumed range with the other loads, and so peaks when they do"
            return [], "", "goes from no output to full, at every load of the assumed range"
        if kind == "load":
            return [], "", "has no shape, and so may draw its full kW at any hour"
        suns = [use for use in network.shape_uses if use.kind == "pvsystem"]
        if suns:
            sun = max(suns, key=lambda use: use.followers).name.partition(".")[2]
            return [], sun, f"follows the shape '{sun}', as the model's own PV does"
        clear_day = "has a clear sky every day: full output at noon, and none before 06:00 or after 18:00"
        return [_shape_command(name, tuple(_CLEAR_DAY.tolist()), 1.0)], name, clear_day


def _shape_command(name: str, values: tuple[float, ...], step_hours: float) -> str:
    multipliers = " ".join(f"{value:.6g}" for value in values)
    return f"new loadshape.{name} npts={len(values)} interval={step_hours:.12g} mult=[{multipliers}]"
