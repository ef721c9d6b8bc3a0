"""Whose a result's figures are, and what OpenDSS has checked of them."""

from harness.model.text import counted
from harness.model.time.year_run import Confirmation, ConfirmedYear


def whose_figures(confirmed: ConfirmedYear, subject: str = "The year's figures") -> str:
    if (checked := confirmed.confirmation) is None:
        why = f" They replace those of zbus, as {confirmed.overruled}." if confirmed.overruled else ""
        return f"{subject} are OpenDSS's own.{why}"
    said = [
        f"{subject} are from zbus. OpenDSS solved {_steps(checked)}, and is within {checked.voltage_error_pu:.1e} pu "
        f"in voltage, {checked.loading_error or 0:.1e} of a rating in loading, {checked.power_error_kva or 0:.1e} kVA "
        f"at the source and {checked.losses_error_kw or 0:.1e} kW in losses."
    ]
    said += [
        f"At {counted(own.steps, 'step')} the two differ by up to {own.voltage_error_pu:.1e} pu, as {own.cause}."
        for own in checked.explained
    ]
    return " ".join(said)


def _steps(checked: Confirmation) -> str:
    if checked.regimes is None:
        return "every step too"
    covered = "all" if checked.regimes_covered == checked.regimes else f"{checked.regimes_covered:,} of the"
    return (
        f"{checked.steps} of the steps (the worst ones, a seeded sample, and some that cover {covered} "
        f"{checked.regimes:,} states and extremes of the inputs and the controls)"
    )
