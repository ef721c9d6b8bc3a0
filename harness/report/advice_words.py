"""The headroom of a plan, and what the trials of other rules and measures found, in a planner's words."""

from collections.abc import Iterator, Sequence

from harness.model.outcome.result import Headroom, WhatIf, YearCheck
from harness.model.plans.cost import Cost
from harness.report.trade_words import on_phase, place_words
from harness.report.words import plan_outline

_MOST_NAMED = 4  # restrictions; a longer list is one that there was no time to narrow down
_REACHES = {
    "v_min": "falls to its lower voltage limit",
    "v_max": "rises to its upper voltage limit",
    "overload": "reaches its rating",
    "power_factor": "falls to its least power factor",
    "unbalance": "reaches its limit of voltage unbalance",
}


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def headroom_words(room: Headroom) -> str:
    more, missed = f"{100 * room.share:.3g} % more load", room.limited_by
    text = f"The {listed(room.covers)} headroom is {more if missed else f'at least {more}'}"
    if missed:
        text += f", beyond which {place_words(missed.where)} {_REACHES.get(missed.limit, '')}".rstrip()
        text += on_phase(missed.phase)
    return f"{text}." if "loading" in room.covers else f"{text}; that figure does not cover loading."


def trial_words(check: YearCheck, cost: Cost) -> Iterator[str]:
    def outline(trial: WhatIf) -> str:
        return f"for a capital of {trial.capital:,.0f} {cost.currency} ({plan_outline(trial.plan, 0)})"

    if (trial := check.blocked_by) and not trial.lifted and trial.plan.measures:
        yield f"A later trial met them within the study's own rules, {outline(trial)}: try a larger search.effort."
    elif trial and not trial.lifted:
        yield "Nor did a short trial find one with every measure allowed, more devices and no building rules."
    elif trial and len(trial.lifted) > _MOST_NAMED:
        yield f"A trial with more measures and devices allowed, and no building rules, met them {outline(trial)}."
    elif trial:
        blockers = [*trial.keys, *(f"not allowing the measure {name}" for name in trial.measures)]
        that = "that" if len(blockers) == 1 else "those"
        yield f"What blocks a plan is {listed(blockers)}: with {that} lifted, a trial met the limits {outline(trial)}."
    if trial := check.cheaper:
        yield (
            f"The study does not allow {listed(trial.lifted)}, which would be far cheaper: a trial did as much "
            f"{outline(trial)}. See --measures."
        )
