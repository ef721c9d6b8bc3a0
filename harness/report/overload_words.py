"""Overloads in words. The warnings, the verdicts and the pages all take theirs from here, and so agree."""

from harness.model.outcome.overloads import Overloads
from harness.model.power_flow.metrics import MATERIAL_LOADING
from harness.model.text import counted


def _percent(found: Overloads, branch: int) -> str:
    return f"{100 * found.loading[branch]:.0f}"


def _over(found: Overloads) -> str:
    return "overloaded" if found.limit == 1 else f"over the limit of {100 * found.limit:.3g} %"


def overload_count(found: Overloads) -> str:
    """Such as "2 elements overloaded, at up to 130 % of the normal rating (line.a)"; empty if there are none."""
    if not (over := found.counted):
        return ""
    worst = found.network.branches[over[0]].full_name
    size = f"{'up to ' * (len(over) > 1)}{_percent(found, over[0])} % of the normal rating"
    return f"{counted(len(over), 'element')} {_over(found)}, at {size} ({worst})"


def overload_sentence(found: Overloads) -> str:
    return f"The feeder has {count}." if (count := overload_count(found)) else ""


def overload_warnings(found: Overloads, opening: str = "") -> list[str]:
    """One for the stated ratings and one for the defaults, where each has any."""
    said, branches = [], found.network.branches
    for over, stated in ((found.counted, True), (found.over_a_default, False)):
        if not over:
            continue
        worst, kind = branches[over[0]], "stated" if stated else "default"
        cause = "it is too small for its load, or the rating is wrong"
        if not stated:
            default, key = (f"{worst.norm_amps:g} A", "normamps") if worst.kind == "line" else ("1,000 kVA", "kVA")
            cause = f"that rating is only OpenDSS's default of {default} and is not counted, so give it its {key}"
        more = f" In all, {len(over):,} elements are {_over(found)} on a {kind} rating." if len(over) > 1 else ""
        said.append(
            f"{opening}{worst.full_name} is {_over(found)} {found.when}, at {_percent(found, over[0])}% of its normal "
            f"rating: {cause}.{more}"
        )
    return said


def worsened_warnings(before: Overloads, after: Overloads, forbidden: bool) -> list[str]:
    """Of the overloads that a plan starts or worsens. `forbidden` is the study's `limits.no_new_overload`."""
    said, rises = [], after.loading - before.loading.clip(before.limit)
    for over, kind in ((after.counted, ""), (after.over_a_default, " whose rating is only OpenDSS's default")):
        if worsened := [k for k in over if rises[k] > MATERIAL_LOADING]:
            worst = max(worsened, key=rises.__getitem__)
            said.append(
                f"The plan starts or worsens an overload on {counted(len(worsened), 'element')}{kind}; at its peak, "
                f"{after.network.branches[worst].full_name} goes from {_percent(before, worst)} % to "
                f"{_percent(after, worst)} % of its normal rating."
                + ("" if forbidden else " Set limits.no_new_overload in the study to forbid that.")
            )
    return said
