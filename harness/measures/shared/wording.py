"""Every kind of measure names its phases and its instrument transformers in the same words."""

from collections.abc import Sequence

from harness.model.plans.edits import PT_VOLTS

# The usual primary ratings of current transformers. They are not checked against a standard.
CT_AMPS = (5, 10, 25, 50, 75, 100, 150, 200, 250, 300, 400, 500, 600, 800, 1000, 1200, 1500, 2000)


def phase_list(letters: str) -> str:
    """Return 'phase B', 'phases A and C' or 'phases A, B and C'."""
    *others, last = sorted(letters)
    return f"phases {', '.join(others)} and {last}" if others else f"phase {last}"


def on_phases(letters: str | None) -> str:
    """Return a clause for a sentence. A measure that has not been placed on a feeder has no phases to name."""
    return f" on {phase_list(letters)}" if letters else ""


def with_phase_tag(summary: str, letters: str | None) -> str:
    """Add the phases to a summary, in the short form that a table has room for."""
    return f"{summary}, phase{'s' * (len(letters) > 1)} {''.join(sorted(letters))}" if letters else summary


def unit_order(letters: str | None, values: Sequence[object]) -> str:
    """Say which phase each of several unlike values is for, if there is one unit to a phase."""
    by_phase = letters and len(letters) == len(values) and len(set(values)) > 1
    return f" (for phases {'/'.join(letters)})" if letters and by_phase else ""


def pt_words(primary_v: float, secondary_v: float = PT_VOLTS) -> str:
    """Return, for example, 'PT ratio 60:1 (7,200 V to 120 V)'."""
    return f"PT ratio {primary_v / secondary_v:.4g}:1 ({primary_v:,.0f} V to {secondary_v:.4g} V)"
