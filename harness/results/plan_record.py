"""A plan, as result.json has it."""

from dataclasses import asdict
from typing import Any

from harness.model.plans.plan import NAMED_KINDS, Plan
from harness.results import schema


def plan_record(plan: Plan) -> schema.PlanRecord:
    record: schema.PlanRecord = {name: [] for name in NAMED_KINDS}
    measure: Any
    for measure in plan.measures:
        fields = {name: value for name, value in asdict(measure).items() if value not in (None, ())}
        record.setdefault(measure.kind, []).append(fields)
    return record
