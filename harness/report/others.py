"""The reports of solve, validate, paper, compare and batch."""

from functools import partial
from typing import Any

import pandas as pd

from harness.model.result import Comparison, Fleet, Reproduction, Solution, Validation
from harness.model.text import counted
from harness.report import feeder_map, study_charts
from harness.report.blocks import Bullets, Code, Document, Part, Plot, Section, Table
from harness.report.optimized import ILLUSTRATIVE
from harness.report.words import metric_rows, number


def _table(frame: pd.DataFrame, columns: list[tuple[str, str, str]]) -> Table:
    """`columns` are (name, heading, format); an empty format marks a column of words."""
    rows = [[number(row[name], spec) for name, _, spec in columns] for row in frame.to_dict("records")]
    return Table([heading for _, heading, _ in columns], rows, tuple(k for k, c in enumerate(columns) if not c[2]))


def solution(outcome: Solution) -> Document:
    count = outcome.metrics.violations
    verdict = f"Solved with {outcome.engine}: {counted(count, 'bus')} outside the voltage limits."
    outside = outcome.buses[outcome.buses["outside_limits_pu"] > 0]
    worst = outside.sort_values("outside_limits_pu", ascending=False, kind="stable").drop_duplicates("bus")[:5]
    parts: list[Part] = [Table(["", "Value"], metric_rows(outcome.metrics))]
    if count:
        parts += ["The worst buses:", Bullets([f"bus {row.bus}: {row.v_pu:.4f} pu" for row in worst.itertuples()])]
    return Document(outcome.feeder, verdict, not count, [Section("", parts)])


def _check(row: dict[Any, Any]) -> list[Part]:
    both = (
        ("losses_kw", "Losses (kW)", ",.4f"),
        ("source_kw", "Source P (kW)", ",.4f"),
        ("source_kvar", "Source Q (kvar)", ",.4f"),
        ("iterations", "Iterations", ",d"),
        ("seconds", "Time (s)", ".2g"),
    )
    errors = [
        [label, number(row[f"max_{name}"], ".1e"), number(row[f"rms_{name}"], ".1e")]
        for name, label in (("magnitude_error_pu", "Magnitude (pu)"), ("angle_error_deg", "Angle (degrees)"))
    ]
    notes = [
        f"Largest voltage error, over the feeder itself and {row['random_plans_compared']} of "
        f"{row['random_plans']} random "
        f"plans: {row['max_voltage_error_pu']:.1e} pu, against a tolerance of {row['tolerance_pu']:g}.",
        f"Worst buses: {', '.join(row['worst_buses'])}.",
    ]
    if not row["converged"]:
        notes = [f"{row['engine']} does not converge on this feeder."]
    if left := row["random_plans"] - row["random_plans_compared"]:
        notes.append(
            f"Not compared: {counted(left, 'plan')} that did not converge, "
            f"{row['solved_by_one_side_only']} on one side only."
        )
    if row["second_solutions"]:
        notes.append(
            f"In {counted(row['second_solutions'], 'case')} a load sits on a jump in its model, and "
            "OpenDSS itself has two "
            f"solutions up to {row['second_solution_gap_pu']:.1e} pu apart. The error is to the one that it keeps when "
            "started from ours."
        )
    solved = [[label, format(row[name], spec), format(row[f"opendss_{name}"], spec)] for name, label, spec in both]
    return [Bullets(notes), Table(["Error", "Largest", "RMS"], errors), Table(["", row["engine"], "OpenDSS"], solved)]


def validation(outcome: Validation) -> Document:
    rows = outcome.table.to_dict("records")
    failed = [f"{row['engine']} on {row['feeder']}" for row in rows if not row["passed"]]
    verdict = (
        f"Validation failed: OpenDSS disagrees with {', '.join(failed)}."
        if failed
        else "The engines agree with OpenDSS."
    )
    sections = [
        Section(f"{r['feeder']}, {r['engine']}: {'passed' if r['passed'] else 'FAILED'}", _check(r)) for r in rows
    ]
    plot = Plot(
        "errors",
        "Each voltage's error, with taps and banks held where OpenDSS settled.",
        partial(study_charts.errors, outcome),
    )
    sections += [
        Section("Errors by bus", [plot], brief=False),
        Section("How to rerun it", [Code(outcome._command)], brief=False),
    ]
    sections += [Section("Notes", [Bullets(outcome.warnings)], brief=False)] * bool(outcome.warnings)
    return Document("Validation against OpenDSS", verdict, outcome.passed, sections)


def reproduction(outcome: Reproduction) -> Document:
    joint, table = outcome.scenarios["joint"], outcome.table
    solved = table[table["source"] == "opendss"]
    cut = solved["cut_percent"].to_numpy()
    verdict = (
        f"On our reconstructed feeder, the paper's method cuts deviation by {cut[-2]:.1f} % in "
        "scenario 5 (the paper: 94 %). "
        f"Our joint search cuts it by {cut[-1]:.1f} %."
    )
    columns = [
        ("scenario", "Scenario", ""),
        ("source", "From", ""),
        ("deviation", "Deviation", ".4f"),
        ("cut_percent", "Cut (%)", ".1f"),
        ("cut_printed_percent", "As printed", "g"),
        ("below_5_percent", "Under -5 %", ".0f"),
        ("outside_6_percent", "Outside ±6 %", ".0f"),
        ("lowest_kv", "Lowest kV", ".2f"),
        ("power_factor", "pf", ".3f"),
        ("devices", "Devices", ""),
    ]
    shown = table.assign(
        scenario=table["scenario"].where(~table["scenario"].duplicated(), ""),
        devices=table["devices"].where(table["source"] != "opendss", "the same"),
    )
    notes = [
        f"{joint._provenance} It is fitted to the base case only, so its bus numbers are not the paper's.",
        "The paper's deviation is on an unknown scale: compare the cuts, not the raw values.",
        "Scenarios 1 to 5 were searched with the paper's method on the Gauss-Seidel engine. OpenDSS "
        "then solved each plan.",
    ]
    plots: list[Part] = [
        Plot(
            "profiles",
            "The voltage profile of each scenario; ±6 % is dashed.",
            partial(study_charts.scenario_profiles, outcome),
        ),
        Plot("comparison", "The paper's figures beside ours.", partial(study_charts.scenario_bars, outcome)),
        Plot(
            "convergence",
            "Scenario 5 has two stages: capacitors, then regulators.",
            partial(study_charts.scenario_convergence, outcome),
        ),
    ]
    pictures: list[Part] = [
        Plot("map", "Scenario 5's devices, placed by the joint search.", partial(feeder_map.draw, joint))
    ]
    error = max(result._agreement["plan_voltage_error_pu"] for result in outcome.scenarios.values())
    sections = [
        Section("Results", [_table(shown, columns), Bullets(notes)]),
        Section("Plots", [*plots, *pictures], brief=False),
        Section(
            "Agreement with OpenDSS", [f"On the six plans, our engines and OpenDSS differ by at most {error:.1e} pu."]
        ),
        Section("How to rerun it", [Code(f"harness paper --seed {joint.study['seed']}")], brief=False),
    ]
    return Document("Carreño and Avilés (2022), reproduced", verdict, True, sections)


def comparison(outcome: Comparison) -> Document:
    verdict = {
        "same": "The same: nothing has changed beyond the tolerances.",
        "equivalent": "Equivalent: a different plan, equally good.",
        "better": "Better than the baseline.",
        "regression": "Regression: the new result is worse than the baseline.",
    }[outcome.verdict]
    single = len(outcome.cases) == 1
    case = [("case", "Case", "")] * (not single)
    cases = [
        *case,
        ("verdict", "Verdict", ""),
        ("reason", "Why", ""),
        ("max_voltage_change_pu", "Largest voltage change (pu)", ".1e"),
    ]
    sections = [Section("", [_table(outcome.cases, cases)])]
    if len(outcome.changes):
        columns = [*case, ("what", "What", ""), ("baseline", "Baseline", ""), ("new", "New", "")]
        sections.append(Section("Changed inputs and plans", [_table(outcome.changes, columns)]))
    metrics = outcome.metrics if single else outcome.metrics[outcome.metrics["change"] != "same"]
    if len(metrics):
        columns = [
            *case,
            ("metric", "Metric", ""),
            ("baseline", "Baseline", ".7g"),
            ("new", "New", ".7g"),
            ("change", "Change", ""),
        ]
        sections.append(Section("Metrics", [_table(metrics, columns)]))
    if len(outcome.buses):
        plot = Plot("overlay", "Voltages with each result's plan.", partial(study_charts.overlay, outcome))
        sections.append(Section("Bus voltages", [plot], brief=False))
    return Document("Comparison", verdict, outcome.verdict != "regression", sections)


def fleet(outcome: Fleet) -> Document:
    done, failed = (outcome.table[outcome.table["status"] == status] for status in ("done", "failed"))
    verdict = (
        f"Finished {len(done)} of {counted(len(outcome.table), 'feeder')}: "
        f"{int(done['feasible'].sum())} within the limits "
        f"with their plans, {len(failed)} failed."
    )
    sections = []
    if len(failed):
        sections.append(Section("Failed", [Bullets([f"{row.name}: {row.error}" for row in failed.itertuples()])]))
    if len(done):
        invented = bool(done["illustrative_prices"].any())
        columns = [
            ("rank", "Rank", "d"),
            ("name", "Feeder", ""),
            ("violations_before", "Buses outside, before", ",.0f"),
            ("violations_after", "After", ",.0f"),
            ("v_min_before", "Lowest pu, before", ".4f"),
            ("v_min_after", "After", ".4f"),
            ("losses_saved_kw", "Losses saved (kW)", ",.1f"),
            ("capital", "Capital" + " (illustrative)" * invented, ",.0f"),
            ("plan", "Plan", ""),
        ]
        note = (
            "Ranked by need (buses outside the limits), then by benefit (losses saved). "
            "Each feeder's folder has its own report."
        )
        sections.append(Section("Feeders", [_table(done, columns), note, *[ILLUSTRATIVE] * invented]))
    return Document("Fleet summary", verdict, outcome.passed, sections)
