"""The settings of a feeder's own devices, and what they do, in a planner's words."""

import numpy as np

from harness.model.feeder.equipment import Bank, Generation, RegulatorControl
from harness.model.feeder.network import Network
from harness.model.text import counted
from harness.model.time.year_run import Device, YearRun
from harness.report.year_words import hours_text, period

_SAME_RATIO = 1e-6


def regulator_setting(control: RegulatorControl) -> str:
    drop = f", R {control.ldc_r:g} V, X {control.ldc_x:g} V" if control.ldc_r or control.ldc_x else ""
    return f"set point {control.target_v:g} V, band {control.band_v:g} V{drop}, delay {control.delay_s:g} s"


def generation_setting(unit: Generation) -> str:
    if unit.control:
        curves = (("volt-var", unit.control.volt_var), ("volt-watt", unit.control.volt_watt))
        return f"{' and '.join(name for name, curve in curves if any(curve)) or 'controlled'} by {unit.control.name}"
    return f"{unit.set_kvar:,g} kvar" if unit.power_factor is None else f"power factor {unit.power_factor:g}"


def _tap(steps: float) -> str:
    return f"{steps:+g}" if steps else "0"


def position_words(device: Device, position: float) -> str:
    if device.winding:
        return f"tap {_tap(device.tap_at(position))}"
    return f"{counted(round(position), 'step')} on" if position else "off"


def _column(run: YearRun | None, name: str, winding: int) -> int | None:
    devices = [(device.name, device.winding) for device in run.devices] if run else []
    return devices.index((name, winding)) if (name, winding) in devices else None


def _moves(run: YearRun, column: int) -> str:
    count = round(run.moves()[:, column].sum() * run.year.repeats)
    return f"{counted(count, 'operation')} {period(run.year) if run.year.step_h else 'as the load rises and falls'}"


def regulator_doing(network: Network, control: RegulatorControl, run: YearRun | None) -> str:
    if not network.controls_on:
        return f"Stays at tap {_tap(control.tap)}, as the model's controls are off."
    tapped = next(own for own in network.controls if own.name == control.name)
    column = _column(run, tapped.device, tapped.winding)
    if run is None or column is None:
        return f"At tap {_tap(control.tap)} in the base case."
    ratios, hours = run.by_step.positions[:, column], run.year.hours[run.steps]
    lowest, highest = (run.devices[column].tap_at(ratio) for ratio in (ratios.min(), ratios.max()))
    text = (
        f"Stays at tap {_tap(lowest)}."
        if lowest == highest
        else f"Taps from {_tap(lowest)} to {_tap(highest)}; {_moves(run, column)}."
    )
    for end, ratio in zip(("lowest", "highest"), control.ratios, strict=True):
        if at_end := hours[np.abs(ratios - ratio) < _SAME_RATIO].sum():
            text += f" At its {end} tap, with no range left, for {hours_text(at_end)}."
    return text


def bank_doing(bank: Bank, run: YearRun | None) -> str:
    column = _column(run, bank.name, 0)
    if run is None or column is None:
        state = f"{bank.in_service_kvar:,g} kvar in service" if bank.in_service_kvar else "Off"
        return f"{state} {'in the base case' if bank.control else 'at all times'}."
    on, hours = run.by_step.positions[:, column] > 0, run.year.hours[run.steps]
    if not run.moves()[:, column].any():
        return f"Never switches: it is always {'on' if on[0] else 'off'}."
    return f"On for {100 * hours[on].sum() / hours.sum():.3g} % of the hours; {_moves(run, column)}."


def generation_doing(kw: float, kvar: float) -> str:
    reactive = f", and {'gives' if kvar > 0 else 'absorbs'} {abs(kvar):,.0f} kvar" if abs(kvar) >= 0.5 else ""
    return f"{'Gives' if kw > -0.5 else 'Takes'} {abs(kw):,.0f} kW{reactive}, in the base case."
