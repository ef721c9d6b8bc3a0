"""The files of a result folder, apart from its page and plots. See docs/results.md."""

import json
import platform
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version

from harness.model.feeder.services import ServiceProblem
from harness.model.json_values import jsonable
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.outcome.result import Alternative, Result, WhatIf, YearCheck, Yours, figures_from, option_folder
from harness.model.outcome.service_summary import fix_totals, service_counts, service_table
from harness.model.outcome.simulation import WORST_LISTED
from harness.model.plans.plan import plan_summary
from harness.model.time.allocation import allocation_fields
from harness.model.time.year_run import ConfirmedYear
from harness.results import schema
from harness.results.ahead import ahead_files, ahead_records
from harness.results.csv_files import csv_bytes
from harness.results.folder import RECORD, Files
from harness.results.metered import allocation_files
from harness.results.plan_record import plan_record

_LIBRARIES = ("opendss-harness", "opendssdirect.py", "dss-python-backend", "numpy", "scipy", "numba", "pymoo")
_LISTED_FINDINGS = 200  # buses.csv has every voltage


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "not installed"
    return found


def with_record(record: schema.Record, files: Files) -> Files:
    """`files`, and a result.json that lists them."""
    whole = record.model_dump(exclude={"versions", "files"})
    whole |= {"versions": versions(), "files": sorted([*files, RECORD])}
    return files | {RECORD: (json.dumps(jsonable(whole), indent=2, allow_nan=False) + "\n").encode()}


def year_figures(year: ConfirmedYear) -> schema.YearFigures:
    return schema.YearFigures(
        engine=year.run.engine,
        confirmed_by_opendss=year.confirmation,
        totals=year.run.totals(),
        zbus_overruled=year.overruled,
    )


def demand_record(found: Diagnosis) -> schema.DemandRecord | None:
    if found.demand is None:
        return None
    return schema.DemandRecord(**vars(found.demand) | {"snapshot_judged": found.snapshots_judged})


def services_record(
    listed: Sequence[ServiceProblem], today: Diagnosis, planned: Diagnosis | None = None
) -> schema.ServicesRecord | None:
    """`listed` are the rows of services.csv. There is no record where no service has a problem."""
    if not (listed or today.services or planned and planned.services):
        return None
    return schema.ServicesRecord(
        transformers=len(today.all_services.each),
        before=service_counts(today),
        after=service_counts(planned) if planned else None,
        fixes=fix_totals(listed),
    )


def service_files(listed: Sequence[ServiceProblem], currency: str) -> Files:
    table = service_table(listed).assign(currency=currency)
    return {"services.csv": csv_bytes(table)} if listed else {}


def _year_record(check: YearCheck) -> schema.YearRecord:
    year, room = check.after.run.year, check.headroom
    return schema.YearRecord(
        source=year.source,
        description=year.description,
        before=year_figures(check.before),
        after=year_figures(check.after),
        margin=check.margin,
        headroom=room.share if room else None,
        sequencing=check.sequencing,
        advice=list(check.advice),
        headroom_covers=list(room.covers if room else ()),
        headroom_limited_by=room.limited_by if room else None,
        blocked_by=_what_if_record(check.blocked_by),
        cheaper_with=_what_if_record(check.cheaper),
    )


def _what_if_record(trial: WhatIf | None) -> schema.WhatIfRecord | None:
    if trial is None:
        return None
    measures = [f"{measure.noun}, {measure.summary()}" for measure in trial.plan.measures]
    return schema.WhatIfRecord(lifted=list(trial.lifted), measures=measures, capital=trial.capital)


def _yours_record(yours: Yours) -> schema.YoursRecord:
    return schema.YoursRecord(
        source=yours.source,
        sha256=yours.sha256,
        script=f"{option_folder(yours.option.name)}/changes.dss",
        priced=list(yours.priced),
        not_priced=list(yours.unpriced),
        unmet_limits=list(yours.findings[:_LISTED_FINDINGS]),
        broken_rules=list(yours.broken_rules),
        cut_off=list(yours.cut_off),
    )


def _loading_record(result: Result) -> schema.LoadingRecord:
    loading = result.details.loading
    before, after = (len(found.overloads.counted) for found in result.details.diagnoses)
    return schema.LoadingRecord(
        limit=loading.limit,
        enforced=loading.enforced,
        overloaded_before=before,
        overloaded_after=after,
        most_loaded=result.loading[:WORST_LISTED].to_dict("records"),
        advice=list(loading.advice),
    )


def result_files(result: Result, report: Files) -> Files:
    details, choices = result.details, result.details.choices
    files = {
        "plan.dss": result.plan_dss,
        "changes.dss": result.changes_dss,
        **allocation_files(result.details.network.allocation),
        "buses.csv": csv_bytes(result.buses),
        "loading.csv": csv_bytes(result.loading),
        **service_files(details.services, result.cost.currency),
        **ahead_files(details),
        **report,
    }
    if yours := details.yours:
        files |= {f"{option_folder(yours.option.name)}/{name}": data for name, data in yours.data_files.items()}

    def beside(other: Alternative, folder: str) -> schema.OtherPlan:
        name = f"{folder}/plan.dss"
        files[name] = other.plan_dss
        files[f"{folder}/changes.dss"] = other.changes_dss
        return schema.OtherPlan(
            plan=plan_record(other.plan),
            file=name,
            feasible=other.feasible,
            after=other.after,
            deviation=other.deviation,
            losses_kw=other.losses_kw,
            cost=other.cost,
            year=other.year,
        )

    front = [
        schema.FrontPlan(**dict(beside(point, f"pareto/{k + 1}")), knee=k == choices.knee)
        for k, point in enumerate(choices.front)
    ]
    if front:
        table = result.pareto.assign(
            plan=result.pareto["plan"].map(plan_summary),
            illustrative_prices=result.cost.illustrative,
            file=[point.file for point in front],
        )
        files["pareto.csv"] = csv_bytes(table)
    runs, balance, (today, planned) = details.operations, details.balance, details.diagnoses
    record = schema.OptimizeRecord(
        feasible=result.feasible,
        reachable_limits_met=result.reachable_limits_met,
        interrupted=result.interrupted,
        proven_optimal=result.proven_optimal,
        engine=result.engine,
        evaluations=result.evaluations,
        search_seconds=round(result.search_seconds, 4),
        plan=plan_record(result.plan),
        before=result.before,
        after=result.after,
        objective=details.objective,
        unmet_limits=list(details.findings[:_LISTED_FINDINGS]),
        levels=[
            schema.LevelRecord(
                **asdict(row.level), before=row.before, after=row.after, taps=row.taps, commands=row.commands
            )
            for row in details.levels
        ],
        cost=result.cost,
        prices=list(details.prices),
        runners_up=[beside(other, f"runners_up/{k}") for k, other in enumerate(choices.runners_up, 1)],
        worthwhile=beside(choices.worthwhile, "worthwhile") if choices.worthwhile else None,
        pareto=front,
        time_series=schema.TimeSeries(before=runs[0], after=runs[1]) if runs else None,
        year=_year_record(details.year) if details.year else None,
        options=[
            schema.Option(
                **dict(beside(option, option_folder(option.name))),
                name=option.name,
                chosen=option.name == choices.chosen.name,
                year_engine=option.year_engine,
            )
            for option in choices.options
        ],
        yours=_yours_record(details.yours) if details.yours else None,
        loading=_loading_record(result),
        customers=schema.Customers(
            total=today.customers, affected_before=today.customers_affected, affected_after=planned.customers_affected
        ),
        metered=allocation_fields(today.network.allocation) if today.network.allocation else None,
        demand=demand_record(today),
        services=services_record(details.services, today, planned),
        balance=schema.BalanceRecord(before=balance[0], after=balance[1]) if balance else None,
        tie_advice=details.tie_advice,
        **ahead_records(details),
        agreement=result.agreement,
        confirmed_on=details.confirmed_on,
        reverse_flows=list(details.reverse_flows),
        figures_from=figures_from(details),
        warnings=list(result.warnings),
        feeder=schema.FeederRecord(
            path=result.feeder, circuit=details.network.name, sha256=result.feeder_sha256, note=details.provenance
        ),
        seed=result.study["seed"],
        study=result.study,
    )
    return with_record(record, files)
