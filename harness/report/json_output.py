"""What --json prints."""

import json
from typing import Any

from harness.model.json_values import jsonable
from harness.model.outcome.comparison import Comparison, comparison_fields
from harness.model.outcome.hosting import Hosting, hosting_rows
from harness.model.outcome.simulation import Simulation, simulation_fields
from harness.model.outcome.solution import Solution
from harness.model.outcome.validation import Validation


def json_text(outcome: Solution | Simulation | Hosting | Validation | Comparison) -> str:
    value: Any
    match outcome:
        case Solution():
            value = vars(outcome.metrics)
        case Simulation():
            value = simulation_fields(outcome)
        case Hosting():
            value = hosting_rows(outcome)
        case Validation():
            value = outcome.table.to_dict("records")
        case Comparison():
            value = comparison_fields(outcome)
    return json.dumps(jsonable(value), indent=2)
