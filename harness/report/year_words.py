"""A year in a planner's words."""

from harness.model.year import ConfirmedYear, Totals

_TOTALS = (
    ("hours_outside", "Hours outside the limits"),
    ("hours_under", "Hours under them"),
    ("hours_over", "Hours over them"),
    ("hours_unsolved", "Hours not solved"),
    ("buses_outside", "Buses outside in some hour"),
    ("v_min", "Lowest voltage (pu)"),
    ("v_max", "Highest voltage (pu)"),
    ("losses_kwh", "Energy lost (kWh)"),
    ("curtailed_kwh", "PV energy curtailed (kWh)"),
    ("peak_loading", "Peak loading (% of rating)"),
    ("tap_moves", "Tap moves"),
    ("bank_moves", "Bank moves"),
)


def hours_figure(hours: float) -> str:
    return f"{hours:,.0f}" if hours >= 100 else f"{hours:.3g}"


def hours_text(hours: float) -> str:
    return f"{hours_figure(hours)} hour{'' if hours == 1 else 's'}"


def unsolved_words(totals: Totals) -> str:
    return f"For {hours_text(totals.hours_unsolved)} the controls hunt, or the power flow diverges."


def _figure(name: str, value: float) -> str:
    if name.startswith("hours"):
        return hours_figure(value)
    return f"{value:.4f}" if name.startswith("v_") else f"{value * (100 if name == 'peak_loading' else 1):,.0f}"


def total_rows(*columns: Totals) -> list[list[str]]:
    """Leaves out what is nothing in every column, apart from the hours outside."""
    return [
        [label, *(_figure(name, getattr(totals, name)) for totals in columns)]
        for name, label in _TOTALS
        if name == "hours_outside" or any(getattr(totals, name) for totals in columns)
    ]


def whose_figures(confirmed: ConfirmedYear) -> str:
    if confirmed.confirmation is None:
        return "The year's figures are OpenDSS's own."
    return (
        f"The year's figures are from zbus. OpenDSS solved {confirmed.confirmation.steps} of its steps (the binding "
        f"ones, and a seeded sample), and is within {confirmed.confirmation.voltage_error_pu:.1e} pu."
    )
