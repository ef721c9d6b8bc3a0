"""Try inverters through their range, to see that a new setting adds no energy and gives kvar the right way."""

import math
from collections.abc import Iterator, Mapping

from harness.model.plans.commands import quoted
from harness.opendss.compiled import Compiled

_SHARES = (0.25, 0.5, 0.75, 1.0)  # of full sun, or of a storage unit's rated kW
_SLACK = 1e-3  # of the unit's kVA


def wrong_outputs(compiled: Compiled, power_factors: Mapping[str, str | float | None]) -> Iterator[str]:
    """`power_factors` are by full name, and None for a unit that is given a curve. This takes no solve."""
    if power_factors:
        compiled.run(["set mode=snapshot"])
    for name, setting in power_factors.items():
        slack = _SLACK * compiled.number(name, "kva")
        for offered, kw, kvar in _pv(compiled, name) if name.startswith("pvsystem.") else _storage(compiled, name):
            if abs(kw) > offered + slack:
                yield f"{name} runs at {abs(kw):,.0f} kW when it has only {offered:,.0f} kW to convert"
                break
            if setting is None:
                continue
            # Its limits may leave it short of the kvar that are asked for, but never beyond or against them.
            wanted = kw * math.copysign(math.tan(math.acos(abs(float(setting)))), float(setting))
            if not min(wanted, 0.0) - slack <= kvar <= max(wanted, 0.0) + slack:
                yield f"{name} gives {kvar:,.0f} kvar at {kw:,.0f} kW, where its power factor asks for {wanted:,.0f}"
                break


def _pv(compiled: Compiled, name: str) -> Iterator[tuple[float, float, float]]:
    """The kW that its panel offers, and the kW and the kvar that it gives."""
    dss = compiled.dss
    for share in _SHARES:
        compiled.run([f"edit {quoted(name)} irradiance={share}"])
        dss.PVsystems.Name(name.partition(".")[2])
        values = dict(zip(dss.CktElement.AllVariableNames(), dss.CktElement.AllVariableValues(), strict=False))
        yield values["PanelkW"] * values["Efficiency"], dss.PVsystems.kW(), dss.PVsystems.kvar()


def _storage(compiled: Compiled, name: str) -> Iterator[tuple[float, float, float]]:
    """The kW that it is dispatched at, and the kW and the kvar that it gives."""
    for state in ("charging", "discharging"):
        for share in _SHARES:
            rates = f"%charge={100 * share} %discharge={100 * share}"
            compiled.run([f"edit {quoted(name)} dispmode=external %reserve=0 %stored=50 {rates} state={state}"])
            yield share * compiled.number(name, "kwrated"), compiled.number(name, "kw"), compiled.number(name, "kvar")
