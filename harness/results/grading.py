"""Decide whether one stored result is the same as another, better, as good, or a regression."""

from dataclasses import dataclass

from harness.results.schema import OptimizeRecord

VERDICTS = SAME, EQUIVALENT, BETTER, REGRESSION = ("same", "equivalent", "better", "regression")
Row = tuple[str, float, float, str]  # metric, baseline, new, change

# Which way is up; a change in v_max is neither better nor worse in itself.
_BETTER_WHEN = {"deviation": -1, "losses_kw": -1, "violations": -1, "v_min": 1, "power_factor": 1, "v_max": 0}


@dataclass(frozen=True)
class Tolerances:
    relative: float
    voltage_pu: float


def _change(old: float, new: float, direction: int, allowed: float) -> str:
    if abs(new - old) <= allowed:
        return "same"
    return "changed" if not direction else "better" if (new - old) * direction > 0 else "worse"


def _objective(record: OptimizeRecord) -> float:
    """With one level, deviation and losses are simply those of `after`."""
    key = {"deviation": "deviation", "losses": "losses_kw"}.get(record.objective.name)
    return getattr(record.after, key) if key and len(record.levels) == 1 else record.objective.value


def metric_rows(old: OptimizeRecord, new: OptimizeRecord, tolerances: Tolerances) -> list[Row]:
    def relative(label: str, a: float, b: float, direction: int = -1, floor: float = 1e-9) -> Row:
        return label, a, b, _change(a, b, direction, tolerances.relative * abs(a) + floor)

    def values(record: OptimizeRecord) -> dict[str, float]:
        parts = {"before": record.before, "after": record.after}
        parts |= {f"after at {level.name}": level.after for level in record.levels[1:]}
        return {f"{part}.{name}": getattr(metrics, name) for part, metrics in parts.items() for name in _BETTER_WHEN}

    rows = [
        relative("violation", old.objective.violation, new.objective.violation, floor=tolerances.voltage_pu),
        relative("objective", _objective(old), _objective(new)),
    ]
    a, b = values(old), values(new)
    for label in (label for label in a if label in b):
        name = label.rpartition(".")[2]
        if name in ("v_min", "v_max", "violations"):
            allowed = 0.0 if name == "violations" else tolerances.voltage_pu
            rows.append((label, a[label], b[label], _change(a[label], b[label], _BETTER_WHEN[name], allowed)))
        else:
            rows.append(relative(label, a[label], b[label], _BETTER_WHEN[name]))
    return rows


def judge(
    old: OptimizeRecord, new: OptimizeRecord, same_plan: bool, rows: list[Row], moved_pu: float, tolerances: Tolerances
) -> tuple[str, str]:
    """In the search's own order: meeting the limits, then less violation, then the objective."""
    change = {row[0]: row[3] for row in rows}
    if old.feasible != new.feasible:
        return (REGRESSION, "the limits are no longer met") if old.feasible else (BETTER, "the limits are now met")
    if change["violation"] != "same":
        worse = change["violation"] == "worse"
        return (REGRESSION, "the limits are missed by more") if worse else (BETTER, "the limits are missed by less")
    goal = old.objective.name
    if goal == "pareto":
        if not _covers(new, old, tolerances.relative):
            return REGRESSION, "a point of the baseline's front is no longer matched"
        if not _covers(old, new, tolerances.relative):
            return BETTER, "the front has moved forward"
    elif change["objective"] == "worse":
        return REGRESSION, f"the objective ({goal}) is worse"
    if not same_plan:
        if goal != "pareto" and change["objective"] == "better":
            return BETTER, f"a different plan has a better objective ({goal})"
        return EQUIVALENT, "the plan is different, and as good"
    after = {label: state for label, state in change.items() if not label.startswith("before")}
    for state, verdict in (("worse", REGRESSION), ("better", BETTER)):
        if labels := [label for label in after if after[label] == state]:
            return verdict, f"with the same plan, {labels[0]} is {state}"
    if moved_pu > tolerances.voltage_pu:
        return REGRESSION, f"with the same plan, a voltage has drifted by {moved_pu:.1e} pu"
    return SAME, "the plan, the metrics and the voltages agree"


def _covers(front: OptimizeRecord, other: OptimizeRecord, relative: float) -> bool:
    """Whether some point of `front` is at least as good as each point of `other`."""
    names = front.study["pareto"]["objectives"]

    def points(record: OptimizeRecord) -> list[list[float]]:
        each = (
            {"cost": p.cost.annual_equipment, "losses": p.losses_kw, "deviation": p.deviation} for p in record.pareto
        )
        return [[point[name] for name in names] for point in each]

    def matches(a: list[float], b: list[float]) -> bool:
        return all(x <= y + relative * abs(y) + 1e-9 for x, y in zip(a, b, strict=True))

    ours = points(front)
    return all(any(matches(mine, theirs) for mine in ours) for theirs in points(other))
