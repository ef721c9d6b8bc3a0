"""Turn a run through a year into tables."""

import numpy as np
import pandas as pd

from harness.model.feeder.network import Network
from harness.model.power_flow.metrics import YEAR_SLACK_PU, Limits
from harness.model.time.year_run import YearRun
from harness.planning.outcome.bus_table import bus_table, limit_columns


def step_table(network: Network, run: YearRun) -> pd.DataFrame:
    at, year = run.by_step, run.year
    names = np.array([bus.name for bus in network.buses], object)[network.points.bus]
    return pd.DataFrame(
        {
            "step": run.steps + 1,
            "when": [year.when(step) for step in run.steps.tolist()],
            "hours": year.hours[run.steps],
            "solved": at.solved,
            "v_min": at.v_min,
            "lowest_bus": names[at.lowest_point],
            "v_max": at.v_max,
            "highest_bus": names[at.highest_point],
            "outside_limits_pu": np.maximum(at.under_pu, at.over_pu),
            "buses_outside": at.buses_outside.astype(int),
            "source_kw": at.source_kw,
            "source_kvar": at.source_kvar,
            "losses_kw": at.losses_kw,
            "curtailed_kw": at.curtailed_kw,
            "peak_loading": at.loading,
        }
    )


def year_bus_table(network: Network, run: YearRun, limits: Limits) -> pd.DataFrame:
    lowest, highest = run.extremes.point_min, run.extremes.point_max
    beyond = np.maximum(limits.low_pu - lowest, highest - limits.high_pu) - YEAR_SLACK_PU
    return bus_table(
        network,
        v_min=lowest,
        v_max=highest,
        outside_limits_pu=np.maximum(beyond, 0.0),
        bus_hours_outside=run.extremes.bus_hours[network.points.bus],
        **limit_columns(limits),
    )


def device_table(run: YearRun) -> pd.DataFrame:
    positions = run.by_step.positions
    return pd.DataFrame(
        {
            "device": [device.full_name for device in run.devices],
            "moves": np.rint(run.moves().sum(axis=0) * run.year.repeats).astype(int),
            "most_in_a_day": run.most_moves_a_day(),
            "lowest": positions.min(axis=0),
            "highest": positions.max(axis=0),
        }
    )
