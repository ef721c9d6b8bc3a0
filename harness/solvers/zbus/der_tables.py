"""Regulated generation as tables for the kernel, and how far each unit's output moves its own voltage."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.der import VarMode
from harness.model.feeder.inverter import Curve, curve_at
from harness.solvers.zbus.factors import Numbering, complex_matrix
from harness.solvers.zbus.problem import Problem
from harness.solvers.zbus.records import DER, INVERTER_SITE, SENSED, VAR_CONTROL, fill

_CURVE_SPAN_PU = (0.0, 3.0)  # OpenDSS carries a curve on beyond its ends; this is as far as any voltage goes
# Of the rise that all units together cause. Any share over a half is stable;
# units that pull apart settle sooner with less.
_SHARE_OF_RISE = 0.8
_LEAST_RISE_PU = 1e-5


class DerTables(NamedTuple):
    units: Array
    sensed: Array
    var_controls: Array  # each unit's own, then those of each site
    curve_points: Array  # [point, x and y]
    sites: Array
    site_units: Array


def der_tables(problem: Problem, row: Array) -> DerTables:
    ders, sites = problem.ders, problem.inverter_sites
    points: list[tuple[float, float]] = []
    places: dict[Curve, dict[str, int]] = {}

    def place_of(curve: Curve) -> dict[str, int]:
        if curve not in places:
            places[curve] = {"first_point": len(points), "points": len(own := _points(curve))}
            points.extend(own)
        return places[curve]

    controls = [*(der.own for der in ders), *(control for site in sites for control in site.controls)]
    var_controls = np.zeros(len(controls), VAR_CONTROL)
    for record, control in zip(var_controls, controls, strict=True):
        value = _kvar_per_kw(control.value) if control.mode == VarMode.POWER_FACTOR else control.value
        fill(record, control, value=value, **place_of(control.curve))
    outputs = {load.name: load.driver for load in problem.loads}
    units, first = np.zeros(len(ders), DER), 0
    unknown = dict.fromkeys(("pu_per_kw", "pu_per_kvar", "start_kw", "start_kvar"), _LEAST_RISE_PU)
    for k, der in enumerate(ders):
        sensor = {"first_sensed": first, "sensed": len(der.sensed)}
        fill(units[k], der, output=outputs[der.name], own=k, **sensor, **place_of(der.volt_watt), **unknown)
        first += len(der.sensed)
    sensed = np.array([(row[a], row[b], 1 / volts**2) for der in ders for a, b, volts in der.sensed], SENSED)

    numbers = {der.name: k for k, der in enumerate(ders)}
    if lacking := [name for site in sites for name in site.units if name not in numbers]:
        raise UnsupportedFeeder(f"it cannot set an inverter that it does not run ({lacking[0]})")
    site_table = np.zeros(len(sites), INVERTER_SITE)
    site_table["units"] = [len(site.units) for site in sites]
    site_table["first_unit"] = np.cumsum(site_table["units"]) - site_table["units"]
    site_table["first_control"] = np.cumsum([len(ders), *(len(site.controls) for site in sites)])[:-1]
    site_units = np.array([numbers[name] for site in sites for name in site.units], np.int64)
    return DerTables(units, sensed, var_controls, np.array(points, float).reshape(-1, 2), site_table, site_units)


def _kvar_per_kw(power_factor: float) -> float:
    return math.copysign(math.sqrt(1 / power_factor**2 - 1), power_factor) if power_factor else 0.0


def _points(curve: Curve) -> list[tuple[float, float]]:
    """Over the whole span, with a point wherever it changes sign, since kvar out and in have different bases."""
    if not curve[0]:
        return []
    low, high = min(_CURVE_SPAN_PU[0], curve[0][0] - 1), max(_CURVE_SPAN_PU[1], curve[0][-1] + 1)
    first, last = curve_at(curve, np.array([low, high])).tolist()
    points = [(low, first)]
    for (x0, y0), (x1, y1) in itertools.pairwise([(low, first), *zip(*curve, strict=True), (high, last)]):
        if y0 * y1 < 0:
            points.append((x0 + (x1 - x0) * y0 / (y0 - y1), 0.0))
        if (x1, y1) != (x0, y0):
            points.append((x1, y1))
    return points


def with_sensitivities(
    tables: DerTables, problem: Problem, numbering: Numbering, load_siemens: Array, volts: Array
) -> DerTables:
    """`volts` are by row, near enough. Units on different phases can pull against each other, so each phase's rise
    counts apart.
    """
    if not problem.ders:
        return tables
    owner, a, b = np.array([(k, item.a, item.b) for k, der in enumerate(problem.ders) for item in der.loads]).T
    a, b, phases = numbering.row[a], numbering.row[b], np.bincount(owner)[owner]
    across = np.where(volts[a] != volts[b], volts[a] - volts[b], np.inf)
    phase = np.where(phases == 3, 3, np.round(np.angle(across) * 3 / np.pi).astype(int) % 3)
    amps, currents = tables.units["kva"][owner] * 1e3 / phases / across.conj(), np.zeros((len(volts), 4), complex)
    np.add.at(currents, (a, phase), amps)
    np.add.at(currents, (b, phase), -amps)
    moved = np.zeros_like(currents)  # by every unit's kVA as kW; as kvar, it is -j times this
    moved[:-1] = splu(complex_matrix(problem, numbering, load_siemens)).solve(currents[:-1])

    sensed, units = tables.sensed, tables.units.copy()
    direction = np.exp(-1j * np.angle(volts[sensed["a"]] - volts[sensed["b"]])) * np.sqrt(sensed["per_square"])
    rises = (moved[sensed["a"]] - moved[sensed["b"]]) * direction[:, None]
    for name, part in (("pu_per_kw", rises.real), ("pu_per_kvar", rises.imag)):
        rise = np.maximum.reduceat(np.abs(part).sum(axis=1), units["first_sensed"])
        units[name] = np.maximum(_SHARE_OF_RISE * rise, _LEAST_RISE_PU)
    return tables._replace(units=units)
