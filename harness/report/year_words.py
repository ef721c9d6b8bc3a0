"""A year in a planner's words."""

from harness.model.text import counted
from harness.model.time.year import HOURS_PER_LEAP_YEAR, HOURS_PER_YEAR, Demand, Year
from harness.model.time.year_run import Totals

_UNSHAPED_WORTH_SAYING = 0.1  # of the peak load; less than this moves the voltages too little to change a verdict
_TOTALS = (
    ("customers_outside", "Customers outside the limits"),
    ("customer_hours_outside", "Customer-hours outside"),
    ("customer_mean_excess_pu", "How far outside, on average (pu)"),
    ("customer_worst_excess_pu", "How far outside, at worst (pu)"),
    ("hours_outside", "Hours outside the limits"),
    ("hours_under", "Hours below the lower limit"),
    ("hours_over", "Hours above the upper limit"),
    ("hours_unsolved", "Hours not solved"),
    ("buses_outside", "Buses outside in some hour"),
    ("v_min", "Lowest voltage (pu)"),
    ("v_max", "Highest voltage (pu)"),
    ("peak_kw", "Peak power at the source (kW)"),
    ("energy_kwh", "Energy from the source (kWh)"),
    ("losses_kwh", "Energy lost (kWh)"),
    ("curtailed_kwh", "PV energy curtailed (kWh)"),
    ("tap_moves", "Tap operations"),
    ("bank_moves", "Capacitor bank operations"),
)
_ALWAYS_SHOWN = ("customers_outside", "customer_hours_outside", "hours_outside")


def hours_figure(hours: float) -> str:
    return f"{hours:,.0f}" if hours >= 100 else f"{hours:.3g}"


def hours_text(hours: float) -> str:
    return f"{hours_figure(hours)} hour{'' if hours == 1 else 's'}"


def _lasts_a_year(year: Year) -> bool:
    """A study's load levels give their hours in a year, whatever those add up to."""
    return year.source == "levels" or HOURS_PER_YEAR <= round(year.hours.sum()) <= HOURS_PER_LEAP_YEAR


def period(year: Year) -> str:
    """What a total is of: "a year", or "in 17,520 hours"."""
    return "a year" if _lasts_a_year(year) else f"in {hours_text(float(year.hours.sum()))}"


def period_and_basis(year: Year) -> str:
    return period(year) + (" over an assumed range of load" if year.source == "range" else "")


def throughout(year: Year) -> str:
    if year.source == "range":
        return "over the whole assumed range of load"
    if year.source == "levels":
        return "at the study's levels, rising and falling"
    return "all year" if _lasts_a_year(year) else f"throughout the {hours_text(float(year.hours.sum()))} studied"


def excess_figure(pu: float | None) -> str:
    """How far a customer is outside. A very small excess gets the further digit that tells it from none."""
    return f"{pu:.{4 if pu >= 5e-5 else 5}f}" if pu else "0"


def outside_clause(totals: Totals, year: Year) -> str:
    """Who is outside the limits, for how long and how far. It starts in lower case, and has no full stop."""
    hours, span = hours_text(totals.hours_outside), period_and_basis(year)
    if not totals.customers_outside:
        return f"no customer is outside the voltage limits, but the feeder is, for {hours} {span}"
    return (
        f"{counted(totals.customers_outside, 'customer')} {'is' if totals.customers_outside == 1 else 'are'} outside "
        f"the voltage limits, for {hours_figure(totals.customer_hours_outside or 0.0)} customer-hours {span}, by "
        f"{excess_figure(totals.customer_mean_excess_pu)} pu on average and "
        f"{excess_figure(totals.customer_worst_excess_pu)} pu at worst. Some bus is outside for {hours}"
    )


def outside_sentences(totals: Totals, year: Year) -> str:
    text = outside_clause(totals, year)
    return f"{text[0].upper()}{text[1:]}."


def progress_sentences(before: Totals, after: Totals, year: Year) -> str:
    """What a plan does for the customers, and then for the hours outside."""
    hours = f"{hours_figure(before.hours_outside)} before, {hours_figure(after.hours_outside)} after."
    text = f"No customer is outside the limits, before or after. Hours outside {period_and_basis(year)}: {hours}"
    if before.customers_outside or after.customers_outside:
        was, now = (
            (
                f"{totals.customers_outside:,}",
                hours_figure(totals.customer_hours_outside or 0.0),
                excess_figure(totals.customer_worst_excess_pu),
            )
            for totals in (before, after)
        )
        text = (
            f"Customers outside the limits go from {was[0]} to {now[0]}, customer-hours from {was[1]} to {now[1]} "
            f"{period_and_basis(year)}, and the worst customer from {was[2]} to {now[2]} pu outside. "
            f"Hours outside: {hours}"
        )
    return f"{text} {unsolved_words(after)}" if after.hours_unsolved else text


def unshaped_words(demand: Demand | None) -> str:
    if demand is None or demand.unshaped_share < _UNSHAPED_WORTH_SAYING:
        return ""
    done = "went through the assumed range" if demand.unshaped_ranged else "were kept constant"
    return f"Loads with no shape are {100 * demand.unshaped_share:.0f} % of the peak, and {done}."


def unsolved_words(totals: Totals) -> str:
    return f"For {hours_text(totals.hours_unsolved)} the controls hunt, or the power flow diverges."


def _figure(name: str, value: float) -> str:
    if "hours" in name:
        return hours_figure(value)
    if name.endswith("excess_pu"):
        return excess_figure(value)
    return f"{value:.4f}" if name.startswith("v_") else f"{value:,.0f}"


def total_rows(*columns: Totals) -> list[list[str]]:
    """Leaves out what is nothing in every column, apart from the customers and the hours outside."""
    return [
        [label, *(_figure(name, getattr(totals, name)) for totals in columns)]
        for name, label in _TOTALS
        if name in _ALWAYS_SHOWN or any(getattr(totals, name) for totals in columns)
    ]
