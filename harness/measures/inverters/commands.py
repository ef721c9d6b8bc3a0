"""These OpenDSS commands give inverters a power factor or a volt-var curve, and keep any volt-watt curve."""

from collections.abc import Sequence

from harness.model.feeder.equipment import Generation
from harness.model.feeder.inverter import Curve
from harness.model.feeder.network import SQRT3, Network, inverter_can_monitor
from harness.model.plans.commands import Alteration, Commands, Values, quoted

_REASON = "New settings of inverters"
_EQUAL_LIMITS_REASON = (
    f"{_REASON}. The kvar limit that each never uses is raised to the other, or OpenDSS would invent kW"
)
# Five times tighter than OpenDSS's defaults, so that it stops within about 5e-5 pu of the curve.
_TOLERANCES = "voltagechangetolerance=2e-5 varchangetolerance=0.005"
_SENSOR_MISMATCH = 0.2  # an existing control whose 1 pu is further than this from the bus's is wrongly connected


def sensor_of(network: Network, unit: Generation) -> str | None:
    """Return the properties with which an InvControl sees this unit's voltage, or None if it cannot.

    By default it senses from phase to ground, and so sees a 240 V unit on a split-phase service at 0.5 pu.
    """
    bus = network.buses[unit.bus]
    if control := unit.control:
        rated_v = unit.volts / (SQRT3 if len(unit.pairs) > 1 and unit.pairs[0][1] == unit.pairs[1][0] else 1.0)
        sound = control.monitored or abs(bus.kv_ln * 1e3 / rated_v - 1) < _SENSOR_MISMATCH
        return control.sensor_settings if sound else None
    if not any(b for _, b in unit.pairs):
        return ""
    if not all(inverter_can_monitor(network.node_places, bus.name, pair) for pair in unit.pairs):
        return None
    places = " ".join(quoted(f"{bus.name}.{a}.{b}") for a, b in unit.pairs)
    return f"monbus=[{places}] monbusesvbase=[{' '.join([f'{unit.volts:.9g}'] * len(unit.pairs))}]"


def write_settings(network: Network, settings: Sequence[tuple[Generation, float | Curve]], out: Commands) -> None:
    """Give each unit a power factor, or a curve in shares of its kVA."""
    new_controls: dict[tuple[Curve | None, str, str], list[str]] = {}  # by curve, volt-watt curve and sensor
    leaving = set()
    for unit, setting in settings:
        control, curve = unit.control, by_kvar_limit(setting, unit) if isinstance(setting, tuple) else None
        if curve or control and control.volt_var[0]:
            watts = control.watt_settings if control else ""
            sensor = control.sensor_settings if control else sensor_of(network, unit) or ""
            leaving.add(unit.name)
            if curve or watts:
                new_controls.setdefault((curve, watts, sensor), []).append(unit.name)
    for control in {unit.control.name: unit.control for unit, _ in settings if unit.control}.values():
        if len(staying := [name for name in control.members if name not in leaving]) < len(control.members):
            change = _derlist(staying) if staying else "enabled=no"
            out.alterations.append(Alteration((f"edit {quoted(control.name)} {change}",), None, _REASON))
    # Only now, since editing a volt-var control takes the power factor's priority from the units that it had.
    out.alterations += [_edit(unit, None if isinstance(setting, tuple) else setting) for unit, setting in settings]
    curves: dict[Curve, str] = {}
    for number, ((curve, watts, sensor), names) in enumerate(new_controls.items(), 1):
        mode = "combimode=vv_vw" if curve and watts else "mode=voltvar" if curve else "mode=voltwatt"
        if curve and curve not in curves:
            curves[curve] = f"{network.new_prefix}volt_var{len(curves) + 1}"
            xs, ys = (" ".join(f"{value:.9g}" for value in values) for values in curve)
            out.elements.append((f"xycurve.{curves[curve]}", f"npts={len(curve[0])} xarray=[{xs}] yarray=[{ys}]"))
        variables = f"vvc_curve1={curves[curve]} refreactivepower=varmax" if curve else ""
        properties = " ".join(filter(None, (_derlist(names), mode, variables, watts, sensor, _TOLERANCES)))
        out.elements.append((f"invcontrol.{network.new_prefix}inverters{number}", properties))
        out.controlled = out.inverter_controls = True


def _derlist(names: Sequence[str]) -> str:
    return f"derlist=[{' '.join(map(quoted, names))}]"


def by_kvar_limit(curve: Curve, unit: Generation) -> Curve:
    """Restate a curve in shares of the unit's kvar limits, as OpenDSS has it, and not of its kVA."""
    most_out, most_in = (max(limit, 1e-9) / unit.kva for limit in unit.most_kvar)
    return curve[0], tuple(round(y / (most_out if y > 0 else most_in), 9) for y in curve[1])


def _edit(unit: Generation, power_factor: float | None) -> Alteration:
    """Set a unit to a power factor, or ready it for a curve. Either way the kvar come first, as IEEE 1547 asks."""
    edit = f"edit {quoted(unit.name)}"
    if power_factor is None:
        return Alteration((f"{edit} wattpriority=no pfpriority=no",), None, _REASON)
    as_it_is = f"kvar={unit.set_kvar!r}" if unit.power_factor is None else f"pf={unit.power_factor!r}"
    command = f"{edit} pf={power_factor!r} pfpriority=yes"
    undo = f"{edit} {as_it_is} pfpriority={'yes' if unit.priorities[1] else 'no'}"
    promised: Values = {"pf": power_factor}
    reason, (most_out, most_in) = _REASON, unit.most_kvar
    if trips_the_other_limit(unit, power_factor):
        key, limit = ("kvarmax", most_in) if power_factor < 0 else ("kvarmaxabs", most_out)
        command, undo = f"{command} {key}={limit!r}", f"{undo} kvarmax={most_out!r} kvarmaxabs={most_in!r}"
        promised[key], reason = limit, _EQUAL_LIMITS_REASON
    return Alteration((command,), None if unit.control else (undo,), reason, {unit.name: promised})


def trips_the_other_limit(unit: Generation, power_factor: float) -> bool:
    """Tell whether a unit's kvar can pass the limit for the other direction before they reach the one for theirs.

    OpenDSS then jumps to the latter limit, and raises the kW to match, whatever the panel or the battery can give.
    """
    used, other = unit.most_kvar if power_factor > 0 else unit.most_kvar[::-1]
    if unit.name.startswith("storage."):  # its kvar turn round with its kW
        used, other = max(used, other), min(used, other)
    return abs(power_factor) < 1 and other < used
