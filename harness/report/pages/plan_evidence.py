"""The evidence for a plan."""

from functools import partial

from harness.model.outcome.result import Result, figures_from
from harness.model.power_flow.engine import Sequencing
from harness.model.text import counted
from harness.report.blocks import Part, Plot, Table, under
from harness.report.check_words import whose_figures
from harness.report.diagnosis_words import snapshot_name
from harness.report.pages import evidence, plan_balance, plan_loading
from harness.report.pages.today import sides_of
from harness.report.plots import plan as charts
from harness.report.trade_words import option_words, time_words
from harness.report.words import metric_rows, number

_LEVELS_A_TABLE = 2
_ENGINES = {"opendss": "OpenDSS", "zbus": "zbus"}
_FIGURES = {
    "snapshot": "The base case, and any load levels",
    "losses_and_cost": "The losses with the plan, and its cost",
    "year_before": "The year as it is",
    "year_after": "The year with the plan",
    "margin_and_edges": "The margin, and the edges of the controls' bands",
    "headroom": "The headroom",
    "without_it": "The plan without each measure",
}


def plan_evidence(result: Result) -> list[Part]:
    sides, check = sides_of(result), result.details.year
    order = [_order(check.sequencing)] if check and check.sequencing else []
    return [
        *under("The year, before and after", evidence.the_year(sides)),
        *under("Through the profile", _time_series(result)),
        *(under("Load levels", _levels(result)) or under("The base case, before and after", snapshot(result))),
        *under("Voltage profiles", evidence.profiles(sides, result.details.phases_after)),
        *under("Loading", plan_loading.loading(result)),
        *under("Unbalance", plan_balance.balance(result)),
        *under("Device operations", [*evidence.operations(sides), *order]),
        *under("Agreement with OpenDSS", [*_agreement(result), *_whose_figures(result)]),
        *under("The search", _search(result)),
    ]


def snapshot(result: Result) -> list[Part]:
    first, today = result.details.levels[0], result.details.diagnoses[0]
    parts: list[Part] = [
        Table(
            [snapshot_name(today, today.snapshots[0]), "Before", "After"],
            metric_rows([result.before, result.after], first.source_kvar),
        ),
        *evidence.not_judged(today),
    ]
    if result.details.objective.name == "deviation" and result.after.losses_kw > 1.05 * result.before.losses_kw:
        parts.append(
            "Losses rise because this study seeks only a flat voltage; --objective cost or losses counts them."
        )
    return parts


def _levels(result: Result) -> list[Part]:
    levels = result.details.levels
    if len(levels) == 1:
        return []
    rows = [
        ["Load multiplier", *(number(row.level.load, ".4g") for row in levels)],
        ["Multiplier of kvar", *(number(row.level.reactive, ".4g") for row in levels)],
        ["Generation multiplier", *(number(row.level.generation, ".4g") for row in levels)],
        ["Source voltage (pu)", *(number(row.level.source_pu, ".4g") for row in levels)],
        ["Hours a year", *(f"{row.level.hours:,.0f}" for row in levels)],
        *map(list, result.details.measures_by_level),
    ]
    parts: list[Part] = [
        Table(["", *(time_words(row.level.name) for row in levels)], [row for row in rows if any(row[1:])])
    ]
    for k in range(0, len(levels), _LEVELS_A_TABLE):
        own = levels[k : k + _LEVELS_A_TABLE]
        header = ["", *(f"{time_words(row.level.name)}, {side}" for row in own for side in ("before", "after"))]
        columns = [metrics for row in own for metrics in (row.before, row.after)]
        parts.append(Table(header, metric_rows(columns, [kvar for row in own for kvar in row.source_kvar])))
    return [*parts, *snapshot(result)[1:]]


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


def _order(sequencing: Sequencing) -> str:
    rest = "never all rest" if sequencing.rest_s is None else f"rest within {sequencing.rest_s:g} s"
    overshoot = "no overshoot of the limits"
    if sequencing.overshoot_s:
        overshoot = f"an overshoot of {sequencing.overshoot_pu:.3f} pu for {sequencing.overshoot_s:g} s"
    return (
        "Capacitor banks act from the far end inwards, and then new regulators from the source outwards. "
        "In OpenDSS's time "
        f"mode, after a sudden step of the load across its range, the controls {rest}, with {overshoot}."
    )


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
    caption = "The best plan so far, as the search went on."
    if result.details.choices.options:
        caption += " The cost is the search's estimate, less any forced upgrades. It rises as more hours come to bind."
    return [text, Plot("convergence", caption, partial(charts.convergence, result))]


def _whose_figures(result: Result) -> list[Part]:
    check, parts = result.details.year, list[Part]()
    if check and result.plan.measures:
        parts.append(whose_figures(check.before, "The year's figures for the feeder as it is"))
        parts.append(whose_figures(check.after, "The year's figures with the plan"))
    elif check:
        parts.append(whose_figures(check.after))
    rows = [[_FIGURES[kind], _ENGINES.get(engine, engine)] for kind, engine in figures_from(result.details).items()]
    rows += [
        [f"The year and the cost of the option '{option_words(option.name)}'", _ENGINES[option.year_engine]]
        for option in result.details.choices.options
        if option.plan.measures and option.plan != result.plan
    ]
    return [*parts, Table(["Figures", "Engine"], rows, left=(0, 1))]


def _agreement(result: Result) -> list[Part]:
    agreement = result.agreement
    text = (
        "Every figure of the base case or a load level comes from OpenDSS, compiled afresh with plan.dss. "
        "For this plan the engine that "
        f"searched differs from it by at most {agreement['plan_voltage_error_pu']:.1e} pu in voltage, and "
        f"{agreement['plan_losses_error_kw']:.1e} kW in losses."
    )
    if agreement["plan_voltage_error_pu"] > 1e-5:
        text += (
            " A gap of this size means that the feeder has more than one resting state (controls have dead bands, and "
            "some load models are discontinuous), or that the search froze the controls."
        )
    if result.details.confirmed_on:
        text += f" plan.dss was also run on {result.details.confirmed_on}, with the same result."
    if "check_voltage_error_pu" in agreement:
        error = agreement["check_voltage_error_pu"]
        tried = "a trial plan at the peak" if result.details.choices.options else "the base case and trial plans"
        text += f" Before the search, the two agreed to {error:.1e} pu on {tried}."
    return [text]
