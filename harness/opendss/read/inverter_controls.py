"""Read InvControls."""

import re

from harness.model.feeder.equipment import InverterControl
from harness.model.feeder.inverter import Curve
from harness.model.feeder.network import Network, inverter_can_monitor
from harness.model.plans.commands import quoted
from harness.opendss.compiled import Compiled
from harness.opendss.read.drivers import read_curve

_NO_CURVE: Curve = ((), ())
_MODES = {"voltvar": (True, False), "voltwatt": (False, True), "vv_vw": (True, True)}  # volt-var, and volt-watt


def read_inverter_controls(compiled: Compiled, network: Network) -> list[InverterControl]:
    return [_read(compiled, network, name) for name in compiled.enabled("invcontrol")]


def _words(text: str) -> list[str]:
    return re.findall(r"""[^\s,\[\]()"']+""", text.lower())


def _read(compiled: Compiled, network: Network, name: str) -> InverterControl:
    def word(key: str) -> str:
        return compiled.query(name, key).lower()

    mode = word("combimode") or word("mode")
    sets_vars, sets_watts = _MODES.get(mode, (False, False))
    units = [unit for kind in ("pvsystem", "storage") for unit in compiled.enabled(kind)]
    listed = set(_words(word("derlist")))
    members = tuple(unit for unit in units if not listed or unit.lower() in listed)
    buses, volts = _words(word("monbus")), compiled.numbers(name, "monbusesvbase")
    places = [bus.split(".") for bus in buses]
    monitored = tuple((bus, tuple(map(int, nodes)), v) for (bus, *nodes), v in zip(places, volts, strict=False))
    volt_var = read_curve(compiled, word("vvc_curve1")) if sets_vars else _NO_CURVE
    volt_watt = read_curve(compiled, word("voltwatt_curve")) if sets_watts else _NO_CURVE
    storage = any(unit.startswith("storage.") for unit in members)
    odd_sensor = len(buses) != len(volts) or not all(
        inverter_can_monitor(network.node_places, bus, ns) for bus, ns, _ in monitored
    )
    beyond_us = {
        f"is in the mode {mode or 'none'}": mode not in _MODES,
        "has hysteresis": sets_vars and compiled.number(name, "hysteresis_offset") != 0,
        "follows an average of the voltage": word("voltage_curvex_ref") != "rated",
        "limits its rate of change": word("rateofchangemode") != "inactive",
        "has the exponential control model": compiled.number(name, "controlmodel") != 0,
        "has a curve that rises with the voltage": _rises(volt_var) or _rises(volt_watt),
        "sets the watts of storage": sets_watts and storage,
        "monitors a bus in a way that OpenDSS misreads": odd_sensor or bool(buses) and word("monvoltagecalc").isdigit(),
    }
    sensor = f"monvoltagecalc={word('monvoltagecalc')}"
    if buses:
        sensor += f" monbus=[{' '.join(buses)}] monbusesvbase=[{' '.join(map(repr, volts))}]"
    watts = f"voltwatt_curve={quoted(word('voltwatt_curve'))} voltwattyaxis={word('voltwattyaxis')}"
    return InverterControl(
        name=name,
        members=members,
        volt_var=volt_var,
        reference=word("refreactivepower"),
        volt_watt=volt_watt,
        watt_axis=word("voltwattyaxis"),
        monitored=monitored,
        phase=word("monvoltagecalc"),
        watt_settings=watts if sets_watts else "",
        sensor_settings=sensor,
        beyond_us=next((reason for reason, holds in beyond_us.items() if holds), ""),
    )


def _rises(curve: Curve) -> bool:
    xs, ys = curve
    return list(xs) != sorted(xs) or list(ys) != sorted(ys, reverse=True)
