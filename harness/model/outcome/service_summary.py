"""The problems of a feeder's services, counted and as a table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields

import pandas as pd

from harness.model.feeder.services import ServiceProblem
from harness.model.outcome.diagnosis import Diagnosis


@dataclass(frozen=True)
class ServiceCounts:
    """The two problems, told apart. Each count of service transformers has its customers outside beside it."""

    primary_buses_outside: int
    own_drop: int  # outside by the drop in their own transformer, secondary and service
    own_drop_customers: int
    from_primary: int  # outside because their supply is too low or too high
    from_primary_customers: int
    overloaded_only: int  # with no customer outside


@dataclass(frozen=True)
class FixTotals:
    """What would fix the services that are listed. The counts are of service transformers."""

    listed: int
    with_a_fix: int
    fix_suffices: int
    only_estimated: int  # of those with a fix
    in_plan: int
    price: float  # of every fix
    price_in_plan: float
    lacking: dict[str, int]  # by what the catalogue lacks, the commonest first


def service_counts(found: Diagnosis) -> ServiceCounts:
    outside = [problem for problem in found.services if problem.customers_outside]
    own, supplied = ([p.customers_outside for p in outside if p.cause == cause] for cause in ("service", "primary"))
    overloaded = sum(not problem.customers_outside and problem.cause == "service" for problem in found.services)
    return ServiceCounts(found.primary_buses_outside, len(own), sum(own), len(supplied), sum(supplied), overloaded)


def fix_totals(problems: Sequence[ServiceProblem]) -> FixTotals:
    fixes = [problem for problem in problems if problem.fix]
    return FixTotals(
        listed=len(problems),
        with_a_fix=len(fixes),
        fix_suffices=sum(bool(problem.cured) for problem in fixes),
        only_estimated=sum(not problem.checked for problem in fixes),
        in_plan=sum(bool(problem.in_plan) for problem in fixes),
        price=float(sum(problem.price for problem in fixes)),
        price_in_plan=float(sum(problem.price for problem in fixes if problem.in_plan)),
        lacking=dict(Counter(problem.lacking for problem in problems if problem.lacking).most_common()),
    )


def service_table(problems: Sequence[ServiceProblem]) -> pd.DataFrame:
    """A row for each, with its fix in full sentences."""
    rows = [vars(problem) | {"fix": " ".join(measure.sentence() for measure in problem.fix)} for problem in problems]
    table = pd.DataFrame(rows, columns=[column.name for column in fields(ServiceProblem)])
    names = {"cured": "fix_suffices", "voltage_cured": "fix_suffices_for_voltage", "illustrative": "illustrative_price"}
    return table.rename(columns=names)
