"""The report of `optimize`, in the order of a decision."""

from collections.abc import Sequence

from harness.model.outcome.result import Finding, Result
from harness.model.plans.plan import plan_of
from harness.model.time.year_run import depends_on_history
from harness.report.blocks import Bullets, Code, Document, Part, Section, Table, under, warning_parts
from harness.report.pages import plan_options, today
from harness.report.pages.metered import metered_section
from harness.report.pages.plan_balance import balance_headline, brief_balance
from harness.report.pages.plan_connections import connections
from harness.report.pages.plan_evidence import plan_evidence, snapshot
from harness.report.pages.plan_prices import brief_prices, prices
from harness.report.pages.plan_stages import brief_stages, stages
from harness.report.pages.plan_switching import brief_sequence, has_sequence, unused_ties
from harness.report.pages.plan_work import work
from harness.report.pages.plan_yours import yours_section
from harness.report.pages.services import brief_services, services
from harness.report.service_words import apart_from_services
from harness.report.summary import summary
from harness.report.verdict import is_good, verdict, verdict_points
from harness.report.words import (
    ILLUSTRATIVE,
    allowed_measures,
    basis_words,
    bus_place,
    feeder_name,
    finding_sentence,
    measures_flag,
    money,
    other_places,
    plan_outline,
    plan_sentences,
    when_format,
    worst_findings,
)

# What one screen has room for.
_PLAN_CHARACTERS, _PLAN_LINES, _ADVICE = 650, 8, 2
_POINTS_IN_A_PARAGRAPH = 4  # of a verdict on the screen; more are easier to read as a list
_NAMED_IN_BRIEF = 12  # places that fail; they fit on two lines of a terminal


def document(result: Result) -> Document:
    sides, problems = today.sides_of(result), result.details.services
    basis = (
        "with the plan's measures on the primary, and before any fix to a service. All but the customer-hours cover "
        "the margin and the dead bands too, so more customers may be outside here than in the year itself"
    )
    wrong = today.what_is_wrong(sides, result.plan, _other_faults_today(result), result.details.phases_after)
    sections = [
        Section("", warning_parts(result.warnings, result.details.network.checks)),
        Section("The verdict in detail", _in_detail(result)),
        *_if_any("The stages", stages(result)),
        *_if_any("The connections", connections(result, brief=False)),
        Section(f"What is wrong {basis_words(result)}", wrong),
        Section("The options", [*plan_options.options(result), *under("Switching", unused_ties(result))]),
        *([Section("Your plan", yours_section(result, brief=False))] if result.details.yours else []),
        Section("The work order", work(result)),
        Section("Services", services(problems, result.cost.currency, basis, _fixes_allowed(result))),
        Section("The prices", prices(result)),
        metered_section(result.details.network.allocation),
        Section("The evidence", plan_evidence(result)),
        Section("How to rerun it", _rerun(result)),
    ]
    screen = [
        Section("", _brief_verdict(result)),
        Section("What is not met", _unmet(result, brief=True)),
        Section("The plan", _brief_plan(result)),
        Section("Stages", brief_stages(result)),
        Section("Connections", connections(result, brief=True)),
        Section("Options", plan_options.brief_options(result)),
        Section("Your plan", yours_section(result, brief=True)),
        Section("Services", brief_services(problems, result.cost.currency, _fixes_allowed(result))),
        Section("", [*_brief_figures(result), brief_prices(result)]),
    ]
    title = f"Plan for {feeder_name(result.details.network, result.feeder)}"
    return Document(title, verdict(result), is_good(result), sections, screen, summary(result))


def _brief_verdict(result: Result) -> list[Part]:
    if len(points := verdict_points(result, brief=True)) > _POINTS_IN_A_PARAGRAPH:
        return [Bullets(points)]
    return [" ".join(points)] if points else []


def _if_any(title: str, parts: list[Part]) -> list[Section]:
    return [Section(title, parts)] if parts else []


def _fixes_allowed(result: Result) -> bool:
    """Whether the study allows every kind of fix to a service."""
    measures = set(result.study.get("measures", ()))
    return {"transformers", "conductors"} <= measures and result.study["rules"]["service_taps"]


def _in_detail(result: Result) -> list[Part]:
    cost = result.cost
    rows = [
        *today.headline_rows(result.details.diagnoses, result.details.phases_after),
        *balance_headline(result),
        ["Measures", "", plan_outline(result.plan, 0)],
        [f"Capital ({money(cost)})" + ", if built at once" * bool(result.details.timeline), "", f"{cost.capital:,.0f}"],
        [
            "Cost a year, with losses",
            f"{cost.annual_losses_before + cost.annual_curtailment_before:,.0f}",
            f"{cost.annual_cost:,.0f}",
        ],
    ]
    return [
        Table(["", basis_words(result).capitalize(), "With the plan"], rows, left=(0, 1, 2)),
        Bullets(verdict_points(result)),
        *under("What is not met", _unmet(result, brief=False)),
        *under("What was assumed", [Bullets(_assumptions(result))]),
    ]


def _assumptions(result: Result) -> list[str]:
    details = result.details
    said = [details.provenance] if details.provenance else []
    said += today.assumptions(details.diagnoses[0])
    if details.timeline:
        last = details.timeline.years[-1]
        said.append(
            f"Apart from the stages, the page is for year {last.year}, with {100 * last.load_factor:.1f} % of the "
            "model's load and the whole plan built. Only the figures of the base case are at the model's own load."
        )
    if details.year and details.year.margin is not None:
        base_case = "in the base case, " if details.diagnoses[0].snapshots_judged else ""
        said.append(
            f"A plan must also meet the limits {base_case}with "
            f"{100 * details.year.margin:.3g} % more load, and "
            f"with every control at either edge of its dead band. It may use: {', '.join(result.study['measures'])}."
        )
        if depends_on_history(details.year.after.run):
            said.append(
                "Several controls act on this feeder, so a plan must also meet them in a seeded random walk of load "
                "and sun. That tries many of their mixes of states, but not every one."
            )
    else:
        at = "at the study's levels" if details.levels[0].level.load is not None else "in the base case"
        may_use = f" It may use: {', '.join(result.study['measures'])}." if result.study.get("as_modelled") else ""
        said.append(f"This is a fixed study: the plan was chosen, and its losses are priced, {at} alone.{may_use}")
    return [*said, ILLUSTRATIVE] if result.cost.illustrative else said


def _other_faults_today(result: Result) -> list[str]:
    """A power factor or an unbalance; or voltages that fail only with the margin, or at an edge of a dead band."""
    voltages_fail = result.details.diagnoses[0].ever.outside.any()
    untold = [
        finding
        for finding in result.details.findings_before
        if finding.limit in ("power_factor", "unbalance") or finding.limit in ("v_min", "v_max") and not voltages_fail
    ]
    return worst_findings(untold, when_format(result), most=2)


def _worst_of_each_limit(findings: Sequence[Finding]) -> list[Finding]:
    worst: dict[str, Finding] = {}
    for finding in findings:
        worst.setdefault(finding.limit, finding)
    return list(worst.values())


def _unmet(result: Result, brief: bool) -> list[Part]:
    when, findings = when_format(result), result.details.findings
    reachable, apart = ([f for f in findings if f.reachable == wanted] for wanted in (True, False))
    advice = [
        *(result.details.loading.advice if any(finding.limit == "overload" for finding in findings) else ()),
        *(result.details.year.advice if result.details.year else ()),
    ]
    if reachable and not result.details.choices.options:
        advice.insert(0, _advice(result, reachable[0]))
    if brief:
        worst = _worst_of_each_limit(findings)
        sentences = [finding_sentence(finding, when) for finding in worst]
        rest = [finding for finding in findings if finding not in worst]
        return [Bullets([*sentences, *other_places(rest, _NAMED_IN_BRIEF)]), *advice[:_ADVICE]] if findings else []
    parts: list[Part] = [Bullets(worst_findings(reachable, when))] if reachable else []
    apart, in_services = apart_from_services(result.details.diagnoses[1], apart)
    if in_services:
        parts += [
            "In the services, and so left out of the search of the primary. These are the worst, and the section "
            "Services has each transformer with its own fix:",
            Bullets([finding_sentence(finding, when) for finding in _worst_of_each_limit(in_services)]),
        ]
    if apart:
        parts += [
            "Ahead of every site or beyond every size on offer, and so left out of the search:",
            Bullets(worst_findings(apart, when)),
        ]
    return [*parts, "What would help:", Bullets(advice)] if advice else parts


def _advice(result: Result, worst: Finding) -> str:
    kv = result.buses["nominal_kv"]
    there, usual = kv[result.buses["bus"].map(bus_place) == worst.where], result.details.site_kv
    text = "More devices (--regulators N --capacitors N --objective cost) or more kvar at a bus (--max-banks) may help."
    if result.study["search"]["method"] == "paper" or result.details.choices.front:
        text = "More devices (--regulators N --capacitors N) or larger capacitor banks (--max-banks) may help."
    if result.study.get("as_modelled") or worst.limit == "unbalance":
        text = _more_measures(result, worst)
    if worst.limit == "budget":
        text = "Ask for fewer devices, or raise limits.budget."
    places_devices = not {"regulators", "capacitors"}.isdisjoint(allowed_measures(result))
    if (
        places_devices
        and len(there)
        and there.iloc[0] > 1
        and all(abs(there.iloc[0] - level) > 0.03 * level for level in usual)
    ):
        levels = ", ".join(f"{level:.4g}" for level in (*usual, there.iloc[0]))
        text += f" No site is on the worst bus's voltage level: try kv = [{levels}] and "
        text += "single_phase = true under [regulators] and [capacitors] in a study file."
    return text


def _more_measures(result: Result, worst: Finding) -> str:
    """Advise a fixed study that is about its kinds of measure, and not about a number of devices."""
    allowed = allowed_measures(result)
    helpful = ("phases", "regulators") if worst.limit == "unbalance" else ("regulators", "capacitors")
    lacking = [name for name in helpful if name not in allowed]
    capped = [f"{name}.count" for name in allowed if result.study.get(name, {}).get("count") is not None]
    said = [f"More kinds of measure may help: give {measures_flag(result, lacking)}."] if lacking else []
    said += [f"A larger {' or '.join(capped)} may help."] if capped else []
    return " ".join(said) or "A planning study, which --year asks for, has more kinds of measure."


def _brief_plan(result: Result) -> list[Part]:
    """A switching order of several steps is a table, ahead of the other measures."""
    orders = [measure for measure in result.plan.measures if has_sequence(measure)]
    steps = [part for order in orders for part in brief_sequence(order)]
    plan = plan_of(measure for measure in result.plan.measures if measure not in orders)
    if orders and not plan.measures:
        return steps
    sentences = plan_sentences(plan)
    if sum(map(len, sentences)) > _PLAN_CHARACTERS or len(sentences) > _PLAN_LINES:
        outlines = (plan_outline(plan, most).splitlines() for most in (_PLAN_LINES, 4, 1))
        lines = next((own for own in outlines if len(own) <= _PLAN_LINES), [plan_outline(plan, 0)])
        return [*steps, Bullets(lines), "work_order.csv has every place and setting."]
    return [*steps, Bullets(sentences) if sentences else "Install nothing.", *plan_options.worthwhile(result)]


def _brief_figures(result: Result) -> list[Part]:
    note = [f"Note: {result.details.provenance}"] if result.details.provenance else []
    if not result.details.loading.enforced:
        note = [*result.details.loading.advice[:1], *note]
    if result.details.choices.options and result.details.year:
        return [*brief_balance(result), f"The year is {result.details.year.after.run.year.description}.", *note]
    return [*snapshot(result), *brief_balance(result), *note]


def _rerun(result: Result) -> list[Part]:
    level = "".join(f"{command}\n" for command in result.details.levels[0].commands)
    master = "master.dss" if result.feeder.isidentifier() else result.feeder
    return [
        f"From this folder (seed {result.study['seed']}, feeder SHA-256 {result.feeder_sha256[:16]}):",
        Code("harness rerun . --out ../again\nharness compare . ../again"),
        "In plain OpenDSS, with the full paths to both files:",
        Code(f'compile "{master}"\nredirect plan.dss\n{level}solve'),
    ]
