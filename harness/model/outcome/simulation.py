"""What `simulate` hands back."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from harness.model.feeder.network import Network
from harness.model.outcome.overloads import Overloads
from harness.model.power_flow.metrics import Limits
from harness.model.time.allocation import allocation_fields
from harness.model.time.year_run import ConfirmedYear, Totals

WORST_LISTED = 5
_SAME_STEP_DIGITS = 5  # of a voltage in pu, which is one more than a page shows


@dataclass(frozen=True)
class Simulation:
    """The outcome of `simulate`. The tables have a row for each step, each judged voltage, and each tap or bank."""

    feeder: str
    engine: str
    year: str  # what was run, in words
    totals: Totals
    seconds: float
    steps: pd.DataFrame = field(repr=False)
    buses: pd.DataFrame = field(repr=False)
    devices: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    details: "SimulationDetails" = field(repr=False)
    out: Path | None = None


@dataclass(frozen=True)
class SimulationDetails:
    """Its shape may change in any release."""

    confirmed: ConfirmedYear
    network: Network
    limits: Limits
    overloads: Overloads
    subject: tuple[str, ...] = ()  # sentences on the model, and on a plan of the user's that is applied to it


def simulation_fields(outcome: Simulation) -> dict[str, Any]:
    """As result.json and --json have it."""
    run, confirmation = outcome.details.confirmed.run, outcome.details.confirmed.confirmation
    worst = outcome.buses.sort_values("outside_limits_pu", ascending=False, kind="stable").drop_duplicates("bus")
    hours = outcome.steps.sort_values("outside_limits_pu", ascending=False, kind="stable")
    # A day that repeats all year would fill the list with one step. Its repeats agree to the engines' tolerance.
    hours = hours[~hours[["v_min", "v_max"]].round(_SAME_STEP_DIGITS).duplicated()]
    return {
        "engine": outcome.engine,
        "year": outcome.year,
        "year_source": run.year.source,
        **vars(outcome.totals),
        "worst_steps": hours[hours["outside_limits_pu"] > 0][:WORST_LISTED].to_dict("records"),
        "worst_buses": worst[worst["outside_limits_pu"] > 0][:WORST_LISTED].to_dict("records"),
        "devices": outcome.devices.to_dict("records"),
        "confirmed_by_opendss": asdict(confirmation) if confirmation else None,
        "zbus_overruled": outcome.details.confirmed.overruled,
        "seconds": outcome.seconds,
    } | ({"metered": allocation_fields(allocation)} if (allocation := outcome.details.network.allocation) else {})
