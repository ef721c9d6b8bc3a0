"""The parts of a result folder for a plan's stages and for new connections. See docs/results.md."""

from typing import Any

from harness.model.outcome.ahead import Impact, Need, Stage, Timeline
from harness.model.outcome.result import Details
from harness.results import schema
from harness.results.folder import Files
from harness.results.plan_record import plan_record


def ahead_files(details: Details) -> Files:
    files = {"connections.dss": details.connections_dss} if details.connections_dss else {}
    for stage in details.timeline.stages if details.timeline else ():
        files |= {f"{stage.folder}/plan.dss": stage.plan_dss, f"{stage.folder}/changes.dss": stage.changes_dss}
    return files


def ahead_records(details: Details) -> dict[str, Any]:
    """Return the keys of result.json."""
    timeline, anyway = details.timeline, details.impacts[0].before if details.impacts else None
    return {
        "stages": list(map(_stage, timeline.stages if timeline else ())),
        "growth": _growth(timeline) if timeline else None,
        "connections": list(map(_connection, details.impacts)),
        "capital_anyway": anyway.capital if anyway else None,
    }


def _stage(stage: Stage) -> schema.StageRecord:
    items = [
        schema.StageItemRecord(**vars(item) | {"kind": item.measure.kind, "measure": item.measure.sentence()})
        for item in stage.items
    ]
    return schema.StageRecord(
        year=stage.year,
        last_year=stage.last_year,
        capital=stage.capital,
        feasible=stage.feasible,
        items=items,
        connections=list(stage.connections),
        plan=plan_record(stage.plan),
        file=f"{stage.folder}/plan.dss",
    )


def _growth(timeline: Timeline) -> schema.GrowthRecord:
    return schema.GrowthRecord(
        first_failing_year=timeline.first_failing.year if timeline.first_failing else None,
        capital=timeline.capital,
        present_value=timeline.staged,
        present_value_at_once=timeline.at_once,
        at_once_feasible=timeline.at_once_feasible,
        years=list(timeline.years),
    )


def _need(need: Need | None) -> schema.NeedRecord | None:
    return schema.NeedRecord.model_validate(vars(need) | {"plan": plan_record(need.plan)}) if need else None


def _connection(impact: Impact) -> schema.ConnectionRecord:
    same = ("name", "kind", "bus", "phases", "kw", "year", "assumption", "capital", "free_kw", "inverter_setting")
    return schema.ConnectionRecord(
        **{name: getattr(impact, name) for name in same},
        without_it=_need(impact.before),
        with_it=_need(impact.after),
        limited_by=impact.binding,
        trip_step=impact.trip_step,
        new_reverse_flows=None if impact.reversals is None else list(impact.reversals),
    )
