"""Plans, metrics and unmet limits in a planner's words."""

import math
from collections.abc import Sequence
from typing import Any

from harness.model.metrics import Metrics
from harness.model.plan import PT_VOLTS, TAP_STEP, Capacitor, Plan, Regulator
from harness.model.result import Finding

METRICS = (
    ("v_min", "Lowest voltage (pu)", ".4f"),
    ("v_max", "Highest voltage (pu)", ".4f"),
    ("violations", "Buses outside the limits", ",d"),
    ("losses_kw", "Losses (kW)", ",.2f"),
    ("power_factor", "Power factor at the source", ".4f"),
    ("deviation", "Voltage deviation (pu²)", ".5g"),
)


def number(value: Any, spec: str) -> str:
    return "" if value is None or isinstance(value, float) and math.isnan(value) else format(value, spec)


def metric_rows(*columns: Metrics) -> list[list[str]]:
    return [[label, *(format(getattr(m, name), spec) for m in columns)] for name, label, spec in METRICS]


def taps_text(taps: Sequence[int]) -> str:
    return "/".join(f"{tap:+d}" for tap in (taps[:1] if len(set(taps)) == 1 else taps))


def regulator_sentence(device: Regulator) -> str:
    where = f"a {device.rating_amps:g} A regulator at the source end of line {device.line}"
    if device.target_v is not None:
        return (
            f"Install {where}, controlled to {device.target_v:g} V on a 120 V base "
            f"({device.target_v / PT_VOLTS:.4f} pu), "
            f"with a band of {device.band_v:g} V and a delay of {device.delay_s:.3g} s."
        )
    if device.taps:
        return f"Install {where}, with its units fixed at taps {taps_text(device.taps)}."
    return f"Install {where}, fixed at tap {device.tap:+d} ({100 * TAP_STEP * device.tap:+.3g} %)."


def capacitor_sentence(bank: Capacitor) -> str:
    text = f"Install a {'switched' if bank.stages else 'fixed'} {bank.kvar:,g} kvar capacitor bank at bus {bank.bus}."
    if bank.stages and (fixed := bank.kvar - sum(stage.kvar for stage in bank.stages)) > 1e-9:
        text += f" Of this, {fixed:,g} kvar is always on."
    for stage in bank.stages:
        unit = "kvar" if stage.mode == "kvar" else "A"
        text += (
            f" A stage of {stage.kvar:,g} kvar goes on above {stage.on:,.1f} {unit} in {stage.element}, and off below "
            f"{stage.off:,.1f} {unit}, after {stage.delay_s:.3g} s."
        )
    return text + " Negative kvar flow towards the source." * any(stage.off < 0 for stage in bank.stages)


def plan_sentences(plan: Plan) -> list[str]:
    return [*map(regulator_sentence, plan.regulators), *map(capacitor_sentence, plan.capacitors)]


def plan_summary(plan: Plan) -> str:
    regulators = [
        f"line {r.line}: " + (f"{r.target_v:g} V" if r.target_v else f"tap {taps_text(r.taps or [r.tap])}")
        for r in plan.regulators
    ]
    banks = [f"bus {c.bus}: {c.kvar:g} kvar" + " switched" * bool(c.stages) for c in plan.capacitors]
    return "; ".join([*regulators, *banks]) or "none"


def finding_sentence(finding: Finding, name_level: bool) -> str:
    where, value, bound = finding.where, finding.value, finding.bound
    pu = f"{value:.4f}" if abs(value - bound) > 1e-4 else f"{value:.6f}"
    text = {
        "v_min": f"Lower voltage limit: {where} is at {pu} pu, under {bound:g}",
        "v_max": f"Upper voltage limit: {where} is at {pu} pu, over {bound:g}",
        "power_factor": f"Power factor: {where} is at {value:.4f}, under {bound:.4g}",
        "overload": f"Overload: {where} carries {value:.0%} of its rating, over the {bound:.0%} allowed",
        "rating": f"Rating: {where} carries {value:,.0f} A, over the largest size of {bound:,.0f} A",
        "budget": f"Budget: {where} costs {value:,.0f}, over {bound:,.0f}",
    }[finding.limit]
    return text + (f", at level '{finding.level}'." if name_level and finding.level else ".")


def worst_findings(findings: Sequence[Finding], name_level: bool, most: int = 5) -> list[str]:
    """The worst few places for each limit."""
    sentences = []
    for limit in dict.fromkeys(finding.limit for finding in findings):
        same = [finding for finding in findings if finding.limit == limit]
        sentences += [finding_sentence(finding, name_level) for finding in same[:most]]
        sentences += [f"... and {len(same) - most:,} more places at this limit."] * (len(same) > most)
    return sentences
