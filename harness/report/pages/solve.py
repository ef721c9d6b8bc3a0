"""The report of `solve`."""

from harness.model.result import Solution
from harness.model.text import counted
from harness.report.blocks import Bullets, Document, Part, Section, Table
from harness.report.words import metric_rows


def document(outcome: Solution) -> Document:
    count = outcome.metrics.violations
    verdict = f"Solved with {outcome.engine}: {counted(count, 'bus')} outside the voltage limits."
    outside = outcome.buses[outcome.buses["outside_limits_pu"] > 0]
    worst = outside.sort_values("outside_limits_pu", ascending=False, kind="stable").drop_duplicates("bus")[:5]
    parts: list[Part] = [Table(["", "Value"], metric_rows([outcome.metrics], [outcome.source_kvar]))]
    if count:
        parts += ["The worst buses:", Bullets([f"bus {row.bus}: {row.v_pu:.4f} pu" for row in worst.itertuples()])]
    return Document(outcome.feeder, verdict, not count, [Section("", parts)])
