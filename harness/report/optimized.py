"""The report of `optimize`."""

from dataclasses import replace
from functools import partial
from pathlib import PureWindowsPath

from harness.model.cost import Cost
from harness.model.result import Alternative, Finding, Result
from harness.model.text import counted
from harness.report import charts, feeder_map
from harness.report.blocks import Bullets, Code, Document, Part, Plot, Section, Table
from harness.report.words import metric_rows, number, plan_sentences, plan_summary, taps_text, worst_findings

ILLUSTRATIVE = "Prices are illustrative: some are invented defaults. Put your own in the study's [cost] table."


def document(result: Result) -> Document:
    sections = [
        Section("What is not met", _unmet(result)),
        Section("The plan", _plan(result)),
        Section("Before and after", _before_and_after(result)),
        Section("The feeder", _pictures(result), brief=False),
        Section("Load levels", _levels(result)),
        Section("Through the profile", _time_series(result)),
        Section("Cost", _cost(result)),
        Section("Trade-offs", _front(result)),
        Section("Runners-up", _runners_up(result)),
        Section("The search", _search(result)),
        Section("Agreement with OpenDSS", _agreement(result), brief=False),
        Section("Warnings", [Bullets(result.warnings)] * bool(result.warnings), brief=False),
        Section("How to rerun it", _rerun(result), brief=False),
    ]
    title = f"Plan for {result._network.name} ({PureWindowsPath(result.feeder).name})"
    if result._provenance:
        title = f"Plan for {result.feeder}"
    return Document(title, _verdict(result), result.feasible, [section for section in sections if section.parts])


def _verdict(result: Result) -> str:
    if result.feasible:
        text = "The feeder already meets the limits." if result._already_met else "The plan meets the limits."
    elif result._violation == 0:
        text = "The limits are not met, but only upstream of every site, where no plan can help."
    else:
        text = "The limits are not met. This is the plan found that comes closest."
    return text + " The search was interrupted, so a better plan may exist." * result.interrupted


def _unmet(result: Result) -> list[Part]:
    several = len(result._levels) > 1
    reachable, apart = ([f for f in result._findings if f.reachable == wanted] for wanted in (True, False))
    parts: list[Part] = [Bullets(worst_findings(reachable, several))] if reachable else []
    if reachable:
        parts.append(_advice(result, reachable[0]))
    if apart:
        parts += ["Upstream of every site, and so left out of the search:", Bullets(worst_findings(apart, several))]
    return parts


def _advice(result: Result, worst: Finding) -> str:
    kv = result.buses["nominal_kv"]
    there, usual = kv[result.buses["bus"] == worst.where.removeprefix("bus ")], result._site_kv
    text = "More devices (--regulators, --capacitors), larger banks (--max-banks) or other sites may help."
    if len(there) and there.iloc[0] > 1 and all(abs(there.iloc[0] - level) > 0.03 * level for level in usual):
        levels = ", ".join(f"{level:.4g}" for level in (*usual, there.iloc[0]))
        text += f" No site is on the worst bus's voltage level: try kv = [{levels}] under [capacitors] in a study file."
    return text


def _plan(result: Result) -> list[Part]:
    steps = plan_sentences(result.plan)
    parts: list[Part] = [Bullets(steps) if steps else "Install nothing."]
    if result._front:
        parts.insert(0, "This is the knee of the trade-off below.")
    if other := result._worthwhile:
        before = sum(row.before.losses_kw * row.level.hours for row in result._levels) / sum(
            r.level.hours for r in result._levels
        )
        parts += [
            f"This would still pay for itself in {other.cost.payback_years or 0:.1f} years"
            f"{' at illustrative prices' * other.cost.illustrative}, by cutting losses from {before:,.1f} to "
            f"{other.losses_kw:,.1f} kW (worthwhile/plan.dss):",
            Bullets(plan_sentences(other.plan)),
        ]
    elif result._already_met:
        parts.append(
            "No loss reduction was found that would pay for "
            f"itself{' at illustrative prices' * result.cost.illustrative}."
        )
    return parts + [f"Note: {result._provenance}"] * bool(result._provenance)


def _before_and_after(result: Result) -> list[Part]:
    level = f", at level '{result._levels[0].level.name}'" * (len(result._levels) > 1)
    table = Table(["", "Before", "After"], metric_rows(result.before, result.after))
    text = f"Solved by OpenDSS with the controls acting{level}."
    if result._objective == "deviation" and result.after.losses_kw > 1.05 * result.before.losses_kw:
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
    if len(result._levels) == 1:
        return []
    levels = result._levels
    rows = [
        ["Load multiplier", *(number(row.level.load, ".4g") for row in levels)],
        ["Generation multiplier", *(number(row.level.generation, ".4g") for row in levels)],
        ["Source voltage (pu)", *(number(row.level.source_pu, ".4g") for row in levels)],
        ["Hours a year", *(f"{row.level.hours:,.0f}" for row in levels)],
    ]
    for cells in zip(*(metric_rows(row.before, row.after) for row in levels), strict=True):
        rows.append([cells[0][0], *(f"{before} to {after}" for _, before, after in cells)])
    rows += [
        [f"Tap on line {r.line}", *(taps_text(row.taps[k]) for row in levels)]
        for k, r in enumerate(result.plan.regulators)
    ]
    rows += [
        [f"kvar at bus {c.bus}", *(f"{v:,g}" for v in c.kvar_by_level)]
        for c in result.plan.capacitors
        if c.kvar_by_level
    ]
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
    if not result._operations:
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
    rows = [[label, *(format(getattr(run, name), spec) for run in result._operations)] for name, label, spec in fields]
    return [Table([f"Over {result._operations[0].hours:,.6g} hours", "Before", "After"], rows)]


def money(cost: Cost) -> str:
    return cost.currency + ", illustrative" * cost.illustrative


def _cost(result: Result) -> list[Part]:
    cost, settings = result.cost, result.study["cost"]
    if not cost.capital and not result._front:
        return []
    amounts = (
        ("Capital", cost.capital),
        ("Equipment and upkeep, a year", cost.annual_equipment),
        ("Losses before, a year", cost.annual_losses_before),
        ("Losses after, a year", cost.annual_losses_after),
        ("Annual cost (equipment and losses)", cost.annual_cost),
        (
            f"Net present value ({settings['lifetime_years']} years at {settings['discount_rate']:.1%})",
            cost.net_present_value,
        ),
    )
    payback = f"{cost.payback_years:,.1f} years" if cost.payback_years is not None else "never"
    rows = [*([label, f"{amount:,.0f}"] for label, amount in amounts), ["Payback from losses alone", payback]]
    return [Table(["", money(cost)], rows), *[ILLUSTRATIVE] * cost.illustrative]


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
            f"{k + 1}" + " (knee)" * (k == knee),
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
    if not result._front:
        return []
    plot = Plot("pareto", "The Pareto front; OpenDSS has solved each point.", partial(charts.pareto, result))
    return [plot, _alternatives(result._front, "pareto", result._knee), *_weighting(result)]


def _runners_up(result: Result) -> list[Part]:
    if not result._runners_up:
        return []
    table = _alternatives((result._chosen, *result._runners_up), "runners_up")
    rows = [[str(k or "the plan"), *row[1:]] for k, row in enumerate(table.rows)]
    return [replace(table, rows=rows), *_weighting(result)]


def _weighting(result: Result) -> list[Part]:
    return ["Deviation and losses here are averages over the levels, weighted by hours."] * (len(result._levels) > 1)


def _search(result: Result) -> list[Part]:
    goal = " and ".join(result.study["pareto"]["objectives"]) if result._front else result._objective
    text = (
        f"Minimised {goal} over {counted(result.evaluations, 'plan')} in {result.search_seconds:.1f} s, with the "
        f"{result.engine} engine." + " Every plan was tried: the result is proven optimal." * result.proven_optimal
    )
    return [
        text,
        Plot("convergence", "The best plan so far, as the search went on.", partial(charts.convergence, result)),
    ]


def _agreement(result: Result) -> list[Part]:
    agreement = result._agreement
    text = (
        "Every figure on this page comes from OpenDSS, compiled afresh with plan.dss. For this plan the engine that "
        f"searched differs from it by at most {agreement['plan_voltage_error_pu']:.1e} pu in voltage, and "
        f"{agreement['plan_losses_error_kw']:.1e} kW in losses."
    )
    if agreement["plan_voltage_error_pu"] > 1e-5:
        text += (
            " A gap of this size means that the feeder has more than one resting state (controls have dead bands, and "
            "some load models jump), or that the search held the controls still."
        )
    if "check_voltage_error_pu" in agreement:
        error = agreement["check_voltage_error_pu"]
        text += f" Before the search, the two agreed to {error:.1e} pu on the base case and trial plans."
    return [text]


def _rerun(result: Result) -> list[Part]:
    level = "".join(f"{command}\n" for command in result._levels[0].commands)
    master = "master.dss" if result.feeder.isidentifier() else result.feeder
    return [
        f"From this folder (seed {result.study['seed']}, feeder SHA-256 {result.feeder_sha256[:16]}):",
        Code("harness rerun . --out ../again\nharness compare . ../again"),
        "In plain OpenDSS, with the full path to plan.dss:",
        Code(f'compile "{master}"\nredirect plan.dss\n{level}solve'),
    ]
