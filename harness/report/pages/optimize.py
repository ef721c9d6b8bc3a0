"""The report of `optimize`."""

from dataclasses import replace
from functools import partial
from pathlib import PureWindowsPath

from harness.model.plan import plan_summary
from harness.model.result import Alternative, Finding, Result
from harness.model.text import counted
from harness.report.blocks import Bullets, Code, Document, Part, Plot, Section, Table
from harness.report.pages import plan_loading, plan_year
from harness.report.plots import feeder_map
from harness.report.plots import plan as charts
from harness.report.verdict import is_good, verdict
from harness.report.words import ILLUSTRATIVE, metric_rows, money, number, plan_sentences, worst_findings


def document(result: Result) -> Document:
    checks = result.details.network.checks
    warnings = [warning for warning in result.warnings if warning not in checks]
    sections = [
        Section("What is not met", _unmet(result)),
        Section("Model check", [Bullets(checks)] if checks else [], brief=False),
        Section("The plan", _plan(result)),
        Section("Options", plan_year.options(result)),
        Section("Through the year", plan_year.through_the_year(result)),
        Section("Before and after", _before_and_after(result)),
        Section("Loading", plan_loading.loading(result)),
        Section("The feeder", _pictures(result), brief=False),
        Section("Load levels", _levels(result)),
        Section("Through the profile", _time_series(result)),
        Section("Cost", _cost(result)),
        Section("Trade-offs", _front(result)),
        Section("Runners-up", _runners_up(result)),
        Section("The search", _search(result)),
        Section("Agreement with OpenDSS", _agreement(result), brief=False),
        Section("Warnings", [Bullets(warnings)] if warnings else [], brief=False),
        Section("How to rerun it", _rerun(result), brief=False),
    ]
    title = f"Plan for {result.details.network.name} ({PureWindowsPath(result.feeder).name})"
    if result.details.provenance:
        title = f"Plan for {result.feeder}"
    return Document(title, verdict(result), is_good(result), [section for section in sections if section.parts])


def _unmet(result: Result) -> list[Part]:
    planning = bool(result.details.choices.options)
    when = " ({})" if planning else ", at level '{}'" if len(result.details.levels) > 1 else ""
    reachable, apart = ([f for f in result.details.findings if f.reachable == wanted] for wanted in (True, False))
    parts: list[Part] = [Bullets(worst_findings(reachable, when))] if reachable else []
    if reachable and not planning:
        parts.append(_advice(result, reachable[0]))
    if apart:
        parts += ["Upstream of every site, and so left out of the search:", Bullets(worst_findings(apart, when))]
    if result.details.year and result.details.year.advice:
        parts += ["What would help:", Bullets(result.details.year.advice)]
    return parts


def _advice(result: Result, worst: Finding) -> str:
    kv = result.buses["nominal_kv"]
    there, usual = kv[result.buses["bus"] == worst.where.removeprefix("bus ")], result.details.site_kv
    text = "More devices (--regulators N --capacitors N --objective cost) or larger banks (--max-banks) may help."
    if result.study["search"]["method"] == "paper" or result.details.choices.front:
        text = "More devices (--regulators N --capacitors N) or larger banks (--max-banks) may help."
    if worst.limit == "budget":
        text = "Ask for fewer devices, or raise limits.budget."
    if len(there) and there.iloc[0] > 1 and all(abs(there.iloc[0] - level) > 0.03 * level for level in usual):
        levels = ", ".join(f"{level:.4g}" for level in (*usual, there.iloc[0]))
        text += f" No site is on the worst bus's voltage level: try kv = [{levels}] and "
        text += "single_phase = true under [regulators] and [capacitors] in a study file."
    return text


def _plan(result: Result) -> list[Part]:
    details, steps = result.details, plan_sentences(result.plan)
    parts: list[Part] = [Bullets(steps) if steps else "Install nothing."]
    at_prices = " at illustrative prices" if result.cost.illustrative else ""
    if details.choices.front:
        parts.insert(0, "This is the knee of the trade-off below.")
    if other := details.choices.worthwhile:
        hours = sum(row.level.hours for row in details.levels)
        before_kw = sum(row.before.losses_kw * row.level.hours for row in details.levels) / hours
        if details.choices.options and details.year:
            before_kw = details.year.before.run.totals().losses_kwh / hours
        parts += [
            f"This would still pay for itself in {other.cost.payback_years or 0:.1f} years{at_prices}, by cutting "
            f"losses from {before_kw:,.1f} to {other.losses_kw:,.1f} kW (worthwhile/plan.dss):",
            Bullets(plan_sentences(other.plan)),
        ]
    elif details.choices.already_met:
        parts.append(f"No loss reduction was found that would pay for itself{at_prices}.")
    if details.provenance:
        parts.append(f"Note: {details.provenance}")
    return parts


def _before_and_after(result: Result) -> list[Part]:
    levels = result.details.levels
    level = ", in the snapshot as modelled" if result.details.choices.options else ""
    level = f", at level '{levels[0].level.name}'" if len(levels) > 1 else level
    table = Table(["", "Before", "After"], metric_rows([result.before, result.after], levels[0].source_kvar))
    text = f"Solved by OpenDSS with the controls acting{level}."
    if result.details.objective.name == "deviation" and result.after.losses_kw > 1.05 * result.before.losses_kw:
        text += " Losses rise because this study seeks only a flat voltage; --objective cost or losses counts them."
    return [table, text]


def _pictures(result: Result) -> list[Part]:
    return [
        Plot("map", "Each bus is coloured by its phase farthest from 1 pu.", partial(feeder_map.draw, result)),
        Plot(
            "voltage_profile", "Voltage against distance, with the limits dashed.", partial(charts.profile, result, 0)
        ),
    ]


def _levels(result: Result) -> list[Part]:
    if len(result.details.levels) == 1:
        return []
    levels = result.details.levels
    rows = [
        ["Load multiplier", *(number(row.level.load, ".4g") for row in levels)],
        ["Multiplier of kvar", *(number(row.level.reactive, ".4g") for row in levels)],
        ["Generation multiplier", *(number(row.level.generation, ".4g") for row in levels)],
        ["Source voltage (pu)", *(number(row.level.source_pu, ".4g") for row in levels)],
        ["Hours a year", *(f"{row.level.hours:,.0f}" for row in levels)],
    ]
    for cells in zip(*(metric_rows([row.before, row.after], row.source_kvar) for row in levels), strict=True):
        rows.append([cells[0][0], *(f"{before} to {after}" for _, before, after in cells)])
    rows += map(list, result.details.measures_by_level)
    rows = [row for row in rows if any(row[1:])]
    parts: list[Part] = [
        Table(["", *(row.level.name for row in levels[k : k + 3])], [[row[0], *row[1 + k : 4 + k]] for row in rows])
        for k in range(0, len(levels), 3)
    ]
    return parts + [
        Plot(f"voltage_profile_level{k + 1}", f"Level '{levels[k].level.name}'.", partial(charts.profile, result, k))
        for k in range(1, len(levels))
    ]


def _time_series(result: Result) -> list[Part]:
    if not result.details.operations:
        return []
    fields = (
        ("hours_outside_limits", "Hours outside the limits", ",.6g"),
        ("energy_lost_kwh", "Energy lost (kWh)", ",.0f"),
        ("tap_operations", "Tap operations", ",d"),
        ("switch_operations", "Capacitor switchings", ",d"),
        ("hours_hunting", "Hours with controls hunting", ",.6g"),
        ("hours_unsolved", "Hours not solved", ",.6g"),
        ("v_min", "Lowest voltage (pu)", ".4f"),
        ("v_max", "Highest voltage (pu)", ".4f"),
    )
    rows = [
        [label, *(format(getattr(run, name), spec) for run in result.details.operations)]
        for name, label, spec in fields
    ]
    return [Table([f"Over {result.details.operations[0].hours:,.6g} hours", "Before", "After"], rows)]


def _cost(result: Result) -> list[Part]:
    cost, settings = result.cost, result.study["cost"]
    if not cost.capital and not result.details.choices.front:
        return []
    curtailment = (
        ("PV curtailed before, a year", cost.annual_curtailment_before),
        ("PV curtailed after, a year", cost.annual_curtailment_after),
    )
    amounts = (
        ("Capital", cost.capital),
        ("Equipment and upkeep, a year", cost.annual_equipment),
        ("Losses before, a year", cost.annual_losses_before),
        ("Losses after, a year", cost.annual_losses_after),
        *(curtailment if cost.annual_curtailment_before or cost.annual_curtailment_after else ()),
        ("Annual cost with the plan", cost.annual_cost),
        (
            f"Net present value ({settings['lifetime_years']} years at {settings['discount_rate']:.1%})",
            cost.net_present_value,
        ),
    )
    payback = f"{cost.payback_years:,.1f} years" if cost.payback_years is not None else "never"
    rows = [*([label, f"{amount:,.0f}"] for label, amount in amounts), ["Payback from losses alone", payback]]
    table = Table(["", money(cost)], rows)
    return [table, ILLUSTRATIVE] if cost.illustrative else [table]


def _alternatives(plans: tuple[Alternative, ...], folder: str, knee: int = -1) -> Table:
    what = "Equipment" if folder == "pareto" else "Cost"
    header = [
        f"{folder}/",
        "Devices",
        "Within limits",
        "Deviation (pu²)",
        "Losses (kW)",
        f"{what} a year ({money(plans[0].cost)})",
    ]
    rows = [
        [
            f"{k + 1} (knee)" if k == knee else f"{k + 1}",
            plan_summary(a.plan),
            "yes" if a.feasible else "no",
            f"{a.deviation:.5g}",
            f"{a.losses_kw:,.2f}",
            f"{a.cost.annual_equipment if folder == 'pareto' else a.cost.annual_cost:,.0f}",
        ]
        for k, a in enumerate(plans)
    ]
    return Table(header, rows, left=(0, 1))


def _front(result: Result) -> list[Part]:
    if not result.details.choices.front:
        return []
    plot = Plot("pareto", "The Pareto front; OpenDSS has solved each point.", partial(charts.pareto, result))
    return [
        plot,
        _alternatives(result.details.choices.front, "pareto", result.details.choices.knee),
        *_weighting(result),
    ]


def _runners_up(result: Result) -> list[Part]:
    if not result.details.choices.runners_up:
        return []
    table = _alternatives((result.details.choices.chosen, *result.details.choices.runners_up), "runners_up")
    rows = [[str(k or "the plan"), *row[1:]] for k, row in enumerate(table.rows)]
    return [replace(table, rows=rows), *_weighting(result)]


def _weighting(result: Result) -> list[Part]:
    if result.details.choices.options:
        return ["Losses here are averages over the year."]
    if len(result.details.levels) == 1:
        return []
    return ["Deviation and losses here are averages over the levels, weighted by hours."]


def _search(result: Result) -> list[Part]:
    goal = (
        " and ".join(result.study["pareto"]["objectives"])
        if result.details.choices.front
        else result.details.objective.name
    )
    text = (
        f"Minimised {goal} over {counted(result.evaluations, 'plan')} in {result.search_seconds:.1f} s, with the "
        f"{result.engine} engine."
    )
    if screened := result.details.screened:
        model = (
            "a reduced equivalent of the feeder" if result.engine == "zbus" else "the nearest model that zbus can solve"
        )
        text += f" Of those, {screened:,} were only screened, on {model}."
    if result.proven_optimal:
        text += " Every plan was tried: the result is proven optimal."
    return [
        text,
        Plot("convergence", "The best plan so far, as the search went on.", partial(charts.convergence, result)),
    ]


def _agreement(result: Result) -> list[Part]:
    agreement = result.agreement
    text = (
        "Every figure of a snapshot comes from OpenDSS, compiled afresh with plan.dss. For this plan the engine that "
        f"searched differs from it by at most {agreement['plan_voltage_error_pu']:.1e} pu in voltage, and "
        f"{agreement['plan_losses_error_kw']:.1e} kW in losses."
    )
    if agreement["plan_voltage_error_pu"] > 1e-5:
        text += (
            " A gap of this size means that the feeder has more than one resting state (controls have dead bands, and "
            "some load models jump), or that the search held the controls still."
        )
    if result.details.confirmed_on:
        text += f" plan.dss was also run on {result.details.confirmed_on}, with the same result."
    if "check_voltage_error_pu" in agreement:
        error = agreement["check_voltage_error_pu"]
        text += f" Before the search, the two agreed to {error:.1e} pu on the base case and trial plans."
    return [text]


def _rerun(result: Result) -> list[Part]:
    level = "".join(f"{command}\n" for command in result.details.levels[0].commands)
    master = "master.dss" if result.feeder.isidentifier() else result.feeder
    return [
        f"From this folder (seed {result.study['seed']}, feeder SHA-256 {result.feeder_sha256[:16]}):",
        Code("harness rerun . --out ../again\nharness compare . ../again"),
        "In plain OpenDSS, with the full path to plan.dss:",
        Code(f'compile "{master}"\nredirect plan.dss\n{level}solve'),
    ]
