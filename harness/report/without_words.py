"""Say what a plan would lose if one of its measures were left out."""

from dataclasses import replace

from harness.model.feeder.services import ServiceProblem
from harness.model.outcome.result import Result, Without
from harness.model.plans.measure import Work
from harness.model.text import counted
from harness.report.words import finding_sentence, when_format
from harness.report.year_words import hours_figure, period


def _period(result: Result) -> str:
    """A fixed study's losses are those of its levels, whose hours are a year's."""
    check = result.details.year
    return period(check.after.run.year) if check and result.details.choices.options else "a year"


def _losses_period(result: Result) -> str:
    """Over shapes that are longer than a year, the losses are those of the mean year."""
    check = result.details.year
    return "a year" if check and check.after.run.year.years > 1 else _period(result)


def not_tried_words(result: Result, problem: ServiceProblem | None) -> str:
    """`problem` is the one that the measure helps to fix, if it is in a service."""
    if problem is None:
        return f"Not tried, as the study {'was interrupted' if result.interrupted else 'ran out of time'}."
    if not problem.customers_outside:
        return f"With no fix, this service carries {100 * problem.peak_loading:.0f} % of its rating."
    return (
        f"With no fix, this service has {counted(problem.customers_outside, 'customer')} outside, for "
        f"{hours_figure(problem.customer_hours_outside)} customer-hours {_period(result)}."
    )


def _time_outside(result: Result, without: Without) -> list[str]:
    """The customer-hours and then the hours outside without a measure, where they differ from the plan's."""
    planned, said = result.details.diagnoses[1].totals, []
    if planned is None:
        return []
    for label, figure, with_it in (
        ("Customer-hours", without.customer_hours_outside, planned.customer_hours_outside or 0.0),
        ("Hours", without.hours_outside, planned.hours_outside),
    ):
        if figure is not None and hours_figure(figure) != hours_figure(with_it):
            said.append(
                f"{label} outside the limits are {hours_figure(figure)} {_period(result)}, against "
                f"{hours_figure(with_it)} with it."
            )
    return said


def without_words(result: Result, without: Without, work: Work) -> str:
    if without.breaks and work.replaces == (without.breaks.where,):
        without = replace(without, breaks=replace(without.breaks, where="it"))
    said = _time_outside(result, without)
    if without.breaks:
        said.append(finding_sentence(without.breaks, when_format(result)))
    elif not said:
        said.append("No limit is missed for want of it.")
    if without.deviation is not None and result.details.objective.name == "deviation":
        said.append(
            f"The deviation is {without.deviation:.4g}, against {result.details.choices.chosen.deviation:.4g} with it."
        )
    elif not without.breaks and without.more_losses_kwh is not None:
        said.append(_more_losses(result, without.more_losses_kwh, without.more_peak_losses_kw))
    return " ".join(said)


def _more_losses(result: Result, more_kwh: float, more_peak_kw: float) -> str:
    terms, currency = result.study["cost"], result.cost.currency
    change = f"{'rise' if more_kwh >= 0 else 'fall'} by {abs(more_kwh):,.0f} kWh {_losses_period(result)}"
    said = f"Losses {change}, worth {abs(more_kwh) * terms['energy_per_kwh']:,.0f} {currency}."
    if not terms["demand_per_kw"]:
        return said
    change = f"{'rise' if more_peak_kw >= 0 else 'fall'} by {abs(more_peak_kw):,.1f} kW"
    return (
        f"{said} At the peak they {change}, worth {abs(more_peak_kw) * terms['demand_per_kw']:,.0f} {currency} a year."
    )
