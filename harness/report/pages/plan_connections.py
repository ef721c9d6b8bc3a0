"""What each new connection causes, apart from what the feeder needs anyway."""

from harness.model.outcome.ahead import Impact, Need
from harness.model.outcome.result import Result
from harness.report.binding_words import binding_words
from harness.report.blocks import Bullets, Part, Table, under
from harness.report.words import money, plan_outline

_MOST_NAMED = 5  # measures of one kind in a cell; more are only counted
_UNKNOWN = "not worked out"


def connections_verdict(result: Result) -> list[str]:
    impacts = result.details.impacts
    if not impacts or not (anyway := impacts[0].before):
        return []
    caused = ", and ".join(f"'{one.name}' {_change(one.capital or 0.0)}" for one in impacts)
    return [f"The feeder needs {anyway.capital:,.0f} {result.cost.currency} anyway; {caused}."]


def _change(capital: float) -> str:
    return f"{'adds' if capital > 0 else 'saves'} {abs(capital):,.0f}" if capital else "adds nothing"


def connections(result: Result, brief: bool) -> list[Part]:
    if not (impacts := result.details.impacts):
        return []
    if brief:
        return [Bullets([f"'{one.name}': {' '.join(_with_no_upgrade(one))}" for one in impacts if one.before])]
    rows = [["What the feeder needs anyway", *_cells(impacts[0].before), _figure(impacts[0].before, None)]]
    rows += [[f"With '{one.name}' too", *_cells(one.after), _figure(one.after, one.before, True)] for one in impacts]
    header = ["", "The whole plan", "Limits met", "Capital", f"Its share ({money(result.cost)})"]
    parts: list[Part] = [
        Table(header, rows, left=(0, 1, 2)),
        "Each row is the recommended plan of a study of its own. A connection's share is what it adds to those that "
        "come before it, so another order may share the same total differently. plan.dss includes the connections, "
        "and connections.dss has them alone.",
    ]
    return [*parts, *(part for one in impacts for part in under(f"'{one.name}'", [Bullets(_facts(result, one))]))]


def _cells(need: Need | None) -> list[str]:
    if need is None:
        return [_UNKNOWN, "", ""]
    return [plan_outline(need.plan, _MOST_NAMED), "yes" if need.feasible else "no", f"{need.capital:,.0f}"]


def _figure(need: Need | None, before: Need | None, is_share: bool = False) -> str:
    if need is None or is_share and before is None:
        return ""
    return f"{need.capital - (before.capital if before else 0.0):,.0f}"


def _facts(result: Result, impact: Impact) -> list[str]:
    noun, when = "PV system" if impact.kind == "pv" else "load", f", from year {impact.year}" * bool(impact.year)
    place = f"at bus '{impact.bus}', on phase{'s' * (len(impact.phases) > 1)} {', '.join(impact.phases)}"
    said = [f"A {impact.kw:,g} kW {noun} {place}{when}. It {impact.assumption}.", *_with_no_upgrade(impact)]
    before, after = impact.before, impact.after
    if before and after and not (before.feasible and after.feasible):
        said.append("Its share is a difference between plans of which one or both do not meet every limit.")
    if before and after and before.present_capital is not None and after.present_capital is not None:
        change = _change(round(after.present_capital - before.present_capital))
        said.append(f"In present value, which counts work that it brings forward, it {change} {result.cost.currency}.")
    if step := impact.trip_step:
        said.append(
            f"If it trips at full output, the voltage steps by {100 * step.pu:.1f} % ({120 * step.pu:.1f} V) at bus "
            f"'{step.bus}', phase {step.phase}, before any control acts. That is without its own upgrades."
        )
    elif impact.kind == "pv" and impact.free_kw is not None:
        said.append("Its voltage step on a trip is not known, as the feeder has no solution with it and no upgrade.")
    if impact.reversals is not None:
        flows = [f"{flow.where}, by up to {flow.kw:,.0f} kW" for flow in impact.reversals]
        flow_words = f"Power newly flows back through {'; and '.join(flows)}."
        said.append(flow_words if flows else "It causes no new reverse flow.")
    return said


def _with_no_upgrade(impact: Impact) -> list[str]:
    if impact.free_kw is None:
        return [f"The size that would need no upgrade was {_UNKNOWN}."]
    if not impact.binding:
        return ["Its whole size needs no upgrade."]
    said = [
        f"Up to {impact.free_kw:,g} kW would need no upgrade. Beyond that there is {binding_words(impact.binding)}."
    ]
    if impact.inverter_setting:
        said.append(f"Nor would its whole size, if its inverter is set to {impact.inverter_setting}.")
    elif impact.inverter_setting is not None:
        said.append("None of the inverter settings that the study lists would do for its whole size.")
    return said
