"""What a result folder holds of a load allocation."""

import numpy as np
import pandas as pd

from harness.model.time.allocation import Allocation, allocation_fields
from harness.results.csv_files import csv_bytes
from harness.results.folder import Files

_REPAIR_COLUMNS = ["meter", "kind", "start", "end", "readings", "quantities", "phases"]


def allocation_files(allocation: Allocation | None) -> Files:
    if not allocation:
        return {}
    tables, repairs = [], []
    for fit, fields in zip(allocation.meters, allocation_fields(allocation)["meters"], strict=True):
        columns = {"meter": fit.place, "when": np.char.replace(allocation.axis.times().astype(str), "T", " ")}
        for name, kva in (("metered", fit.metered_kva), ("solved", fit.solved_kva)):
            columns |= {f"{name}_kw": kva.real.round(3), f"{name}_kvar": kva.imag.round(3)}
        tables.append(pd.DataFrame(columns))
        repairs += [one | {"meter": fit.place, "quantities": " ".join(one["quantities"])} for one in fields["repairs"]]
    return {
        "allocation.dss": allocation.script,
        "allocation.csv": csv_bytes(pd.concat(tables)),
        "repairs.csv": csv_bytes(pd.DataFrame(repairs, columns=_REPAIR_COLUMNS)),
    }
