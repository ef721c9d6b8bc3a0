"""Plans in stages: against every possible sequence of plans on a small feeder, and their time on a large one."""

import itertools
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from opendssdirect import dss as prime

import harness
from benchmarks.rig import CKT5, Figure, run_command

# An invented feeder, with invented prices. It has no controls, so that plain OpenDSS judges a plan in two solutions.
_SITES, _PRICES, _INSTALLATION = ("n2", "n3", "n4", "n5", "n6"), {150: 2100.0, 300: 3700.0, 600: 6100.0}, 2300.0
_RATE, _YEARS, _MOST_BANKS, _DISCOUNT, _LIFETIME, _SEEDS = 0.04, 8, 3, 0.08, 20, 20
SMALL_FEEDER = "\n".join(
    [
        "new circuit.small bus1=n0 basekv=12.47 pu=1.02 r1=0.01 x1=0.05 r0=0.01 x0=0.05",
        *(f"new line.l{k} bus1=n{k - 1} bus2=n{k} r1=0.5 x1=0.95 r0=1 x0=2 c1=0 c0=0 length=1" for k in range(1, 7)),
        *(f"new load.d{k} bus1=n{k} kv=12.47 kw=460 pf=0.88 vminpu=0.7 vmaxpu=1.3" for k in range(1, 7)),
        "set voltagebases=[12.47]",
        "calcvoltagebases",
    ]
)
SMALL_STUDY: dict[str, Any] = {
    "measures": ["capacitors"],
    "growth": {"rate": _RATE, "years": _YEARS},
    "capacitors": {"count": _MOST_BANKS, "switched": False, "include": list(_SITES)},
    "rules": {"bank_sizes_kvar": list(_PRICES), "bank_step": 0.5, "leading_kvar_share": 10.0},
    "cost": {
        "capacitors": [{"kvar": kvar, "price": price} for kvar, price in _PRICES.items()],
        "capacitor_installation": _INSTALLATION,
        "energy_per_kwh": 0.0,
        "discount_rate": _DISCOUNT,
        "lifetime_years": _LIFETIME,
    },
}
ELM = Path(__file__).resolve().parents[1] / "tests" / "cases" / "elm" / "Master.dss"
_CONNECTIONS = (
    (
        {"name": "depot", "bus": "b9", "kind": "load", "kw": 2000, "pf": 0.95},
        "new load.depot bus1=b9 kv=12.47 kw=2000 pf=0.95",
    ),
    (
        {"name": "farm", "bus": "b10", "kind": "pv", "kw": 3000},
        "new pvsystem.farm bus1=b10 kv=12.47 pmpp=3000 kva=3000 irradiance=1",
    ),
)
Banks = frozenset[tuple[str, int]]  # each has its bus and its kvar


def _worth(spending: dict[int, float]) -> float:
    """Weigh each year's capital by the discounted years for which it then stands."""
    return sum(capital / (1 + _DISCOUNT) ** t for y, capital in spending.items() for t in range(y, _YEARS + _LIFETIME))


def _feasible_years(dss: Any, banks: Banks) -> list[bool]:
    dss("clear")
    dss(SMALL_FEEDER + "".join(f"\nnew capacitor.{bus} bus1={bus} kv=12.47 kvar={kvar}" for bus, kvar in banks))
    dss("set tolerance=1e-9")

    def is_within(load: float) -> bool:
        dss(f"set loadmult={load}\nsolve")
        volts = np.array(dss.Circuit.AllBusMagPu())
        return bool(volts.min() >= 0.95 and volts.max() <= 1.05)

    return [all(is_within(share * (1 + _RATE) ** year) for share in (0.3, 1.02)) for year in range(_YEARS + 1)]


@cache
def best_spending() -> dict[int, float]:
    """Return the capital by year of the best schedule, among every plan with every year for each of its banks."""
    choices = itertools.product([0, *_PRICES], repeat=len(_SITES))
    plans = [frozenset((bus, kvar) for bus, kvar in zip(_SITES, sizes, strict=True) if kvar) for sizes in choices]
    prime.Basic.AllowChangeDir(False)
    dss = prime.NewContext()
    feasible = {plan: _feasible_years(dss, plan) for plan in plans if len(plan) <= _MOST_BANKS}
    schedules = []
    for final in (plan for plan in feasible if feasible[plan][-1]):
        for years in itertools.product(range(_YEARS + 1), repeat=len(final)):
            built = dict(zip(final, years, strict=True))
            if all(feasible[frozenset(one for one in final if built[one] <= y)][y] for y in range(_YEARS + 1)):
                schedules.append({y: sum(_PRICES[b[1]] + _INSTALLATION for b in final if built[b] == y) for y in years})
    return min(schedules, key=_worth)


def spending(master: Path, **study: Any) -> dict[int, float]:
    stages = harness.optimize(master, study=SMALL_STUDY | study).stages
    return dict(zip(stages["year"], stages["capital"], strict=True))


def exhaustive(_: Path) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        (master := Path(folder, "master.dss")).write_text(SMALL_FEEDER, encoding="utf-8")
        same = sum(spending(master, seed=seed) == best_spending() for seed in range(1, _SEEDS + 1))
    yield Figure("Seeds whose stages are the exhaustive ones", f"{same} of {_SEEDS}", "19", same >= _SEEDS - 1)


def elm_connections(_: Path) -> Iterator[Figure]:
    """The edited model has the unit as a planner would write it, with OpenDSS's defaults for all else."""
    study = {"format_version": 3, "limits": {"preset": "ansi-c84.1-a"}}
    anyway = harness.optimize(ELM, study=study).cost.capital
    for connection, command in _CONNECTIONS:
        with tempfile.TemporaryDirectory() as folder:
            (edited := Path(folder, "master.dss")).write_text(f'redirect "{ELM}"\n{command}\n', encoding="utf-8")
            by_hand = harness.optimize(edited, study=study)
        ours = harness.optimize(ELM, study=study | {"connections": [connection]})
        share, same = ours.details.impacts[0].capital, ours.plan == by_hand.plan
        yield Figure(
            f"elm: {connection['kw']:,} kW of {connection['kind']} at {connection['bus']}",
            f"{'the same' if same else 'another'} plan, for {ours.cost.capital:,.0f} against "
            f"{by_hand.cost.capital:,.0f}; its share is {share:,.0f}",
            "that of the edited model",
            same and share == by_hand.cost.capital - anyway,
        )


def ckt5(public: Path) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder, "study.toml")).write_text("[growth]\nrate = 0.025\nyears = 10\n", encoding="utf-8")
        one, ten = (run_command("optimize", public / CKT5, *more) for more in ((), ("--study", study)))
    measured = f"{ten.seconds / one.seconds:.1f}x ({ten.seconds:.0f} s against {one.seconds:.0f})"
    yield Figure("ckt5: ten years of 2.5 % growth, against one", measured, "4x", ten.seconds <= 4 * one.seconds)
