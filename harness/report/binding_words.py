"""Say what keeps a new load or PV system from being larger."""

from harness.model.outcome.hosting import Binding
from harness.report.words import unbalance_figure

LIMITS = {
    "v_min": "undervoltage",
    "v_max": "overvoltage",
    "rating": "a stated rating",
    "unbalance": "unbalance",
    "voltage_step": "the voltage step on a trip",
    "no_solution": "no solution of the power flow or the controls",
    "max_kw": "nothing, up to hosting.max_kw",
}


def binding_place(binding: Binding) -> str:
    if binding.limit == "rating" or not binding.where:
        return binding.where
    return f"bus '{binding.where}'" + f", phase {binding.phase}" * bool(binding.phase)


def binding_figure(binding: Binding, value: float | None) -> str:
    if value is None:
        return ""
    if binding.limit == "rating":
        return f"{100 * value:.0f} %"
    if binding.limit in ("unbalance", "voltage_step"):
        return unbalance_figure(value)
    return f"{value:.3f} pu ({120 * value:.1f} V)"


def binding_words(binding: Binding) -> str:
    words = LIMITS[binding.limit] + f" at {binding_place(binding)}" * bool(binding.where)
    return words + ", which is at or past its limit today" * binding.eased
