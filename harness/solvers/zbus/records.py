"""The records that the kernels' tables are made of. Their fields are named as in `harness.model`."""

from typing import Any

import numpy as np

MAX_CONDUCTORS = 16  # of an element that has a ratio or a control, over all its terminals
MAX_MOVED = 3  # conductors of a lateral that is moved: two phases and a neutral
VOLTAGE, CURRENT, KVAR, POWER_FACTOR, TIME, NEVER = range(6)  # what a bank's control acts on
BANK_MODES = {"voltage": VOLTAGE, "current": CURRENT, "kvar": KVAR, "pf": POWER_FACTOR, "time": TIME, "none": NEVER}
# What a regulator does: it regulates its own side forwards, or on reverse power that side, the other, or neither.
FORWARD, COGENERATION, REVERSE, NEUTRAL = range(4)


def _record(whole: str, real: str = "", *others: tuple[Any, ...]) -> np.dtype:
    return np.dtype([*((n, "i8") for n in whole.split()), *((n, "f8") for n in real.split()), *others], align=True)


ELEMENT = _record("first size y conductors phases is_voltage_source rated", "per_amp")  # see `amp_weights`
LOAD = _record(
    "",
    "per_volt per_square conductance susceptance",
    *((name, "u4") for name in ("a", "b", "law", "group", "rank", "index", "driver")),
)
# A regulator feeds the `reach` buses from `rank` on, in the order of the tree.
SITE = _record(
    "element offset count common pairs ganged rank reach", "unit_v x_ohm band_v",
    ("units", "i8", 3), ("numbers", "i8", 3), ("judged", "i8", (3, 2)),
)  # fmt: skip
WINDING = _record("element winding", "tap volts")
BANK = _record("count", "siemens_per_kvar unit_v", ("pairs", "i8", (3, 2)))
TAP_CONTROL = _record(
    "element winding tap_winding remote phase max_steps inverse_time phases"
    " owner shared"  # the first control of its tap, whose ratio holds it; and whether that tap has several
    " on_reversal start_facing rank reach number",
    "pt_ratio sensed_pt_ratio ct_amps ldc_z_v target_v band_v limit_v winding_v step lowest highest delay_s"
    " tap_delay_s start settled threshold_w reverse_delay_s reverse_target_v reverse_band_v reverse_ldc_z_v",
    ("ldc_v", "c16"), ("reverse_ldc_v", "c16"), ("sensed", "i8", (3, 2)), ("local", "i8", 2),
)  # fmt: skip
BANK_CONTROL = _record(
    "element monitored terminal delta pt_phase ct_phase start_closed start_steps settled_steps"
    " kind y steps phases bank_phases stays latched",
    "pt_ratio ct_ratio on off min_kvar step_kvar on_delay_s off_delay_s dead_time_s low_v high_v",
    ("sensed", "i8", 3),
)  # fmt: skip
# An element behind ideal ratios, in one lane: terminal voltage u = V + e, and i = y u + j. See `series` for j.
RATIO = _record(
    "element first count common site sibling facing turning rank reach", "x_ohm per_volt target_v "
    "ldc_ohm delay_s margin",
    ("ratio", "f8", MAX_CONDUCTORS), ("e", "c16", MAX_CONDUCTORS), ("i", "c16", MAX_CONDUCTORS),
    ("u", "c16", MAX_CONDUCTORS), ("j", "c16", MAX_CONDUCTORS),
    ("tap", "f8", 3), ("wanted", "f8", 3),
    # By unit: its phase's number, or 0 for all; the regulator and unit upstream;
    # and the last move of its output at an edge.
    ("numbers", "i8", 3), ("above", "i8", (3, 2)), ("lifted", "f8", 3),
)  # fmt: skip
POINT = _record("", "per_square", ("a", "u4"), ("b", "u4"))  # a judged voltage; the scale of its square, to pu
DER = _record(
    "driver output own first_sensed sensed phase solar vars_follow first_point points",  # points: of volt-watt
    "kva most_kw most_kvar_out most_kvar_in watt_base pu_per_kw pu_per_kvar start_kw start_kvar",
)
SENSED = _record("a b", "per_square")
VAR_CONTROL = _record("mode reference priority first_point points", "value")  # for a power factor, kvar per kW
INVERTER_SITE = _record("first_unit units first_control")
SERIES_SITE = _record("first branches")  # its option k has the `branches` replacements from first + k * branches
REPLACEMENT = _record("element matrices", "per_amp")
REPLACED = _record("element matrices ratio", "per_amp", ("j", "c16", MAX_CONDUCTORS))  # in one lane
# Where a move is made; see `moves`. `outer` and `turn` are by shift, so that entry 0 is the feeder as it is.
PHASE_SITE = _record(
    "count", "per_square", ("siemens", "c16"), ("inner", "i8", MAX_MOVED), ("outer", "i8", (3, MAX_MOVED)),
    ("turn", "c16", 3),
)  # fmt: skip
MOVE = _record("site shift", "", ("e", "c16", MAX_MOVED))  # in one lane
THREE_PHASES = _record("bus", "", ("a", "u4"), ("b", "u4"), ("c", "u4"))  # whose unbalance counts
PROGRESS = _record("row finished since_move since_best rounds replaced moves", "best device_step")
BANK_STATE = _record("closed steps opened wanted", "delay_s margin")


def fill(record: Any, source: object, **given: Any) -> None:
    """Each field from `given`, or else from the attribute of the same name."""
    for name in record.dtype.names:
        value = given[name] if name in given else getattr(source, name)
        if record.dtype[name].shape:
            record[name][: len(value)] = value
        else:
            record[name] = value
