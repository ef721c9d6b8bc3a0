"""A user's program, written against release 4fc3ecb. It must keep running as it stands: never edit it.

It uses every function, argument, attribute and flag that the release documents.

    python program.py EMPTY_FOLDER
"""

import dataclasses
import inspect
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import harness

work = Path(sys.argv[1])
METRICS = ["deviation", "losses_kw", "v_min", "v_max", "power_factor", "violations"]


def has(thing, **kinds):
    for name, kind in kinds.items():
        assert isinstance(getattr(thing, name), kind), f"{type(thing).__name__}.{name}"


def has_columns(frame, names):
    assert isinstance(frame, pd.DataFrame) and set(names.split()) <= set(frame.columns), names


def refused(error, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except error as refusal:
        assert isinstance(refusal, harness.HarnessError)
    else:
        raise AssertionError(f"{function.__name__} did not raise {error.__name__}")


# Studies: by name, by path, as a dictionary, and as a Study.
(work / "study.toml").write_text('[[levels]]\nname = "peak"\n[[levels]]\nname = "night"\nload = 0.4\n', "utf-8")
two_levels = harness.load_study(work / "study.toml")
assert isinstance(two_levels, harness.Study) and harness.load_study(source=two_levels) == two_levels
assert [level.load for level in two_levels.levels] == [1.0, 0.4] and two_levels.format_version == 1
assert harness.load_study("default").regulators.count == 3
blank = harness.load_study({})
KEYS = {
    "": "format_version feeder objective engine seed encoding levels profile pareto measures",
    "regulators": "count kv single_phase include exclude control per_phase band_v",
    "capacitors": "count kv single_phase include exclude bank_kvar max_banks switched",
    "limits": "preset v_min v_max by_kv primary_only pf_min pf_min_leading no_new_overload budget max_loading",
    "cost": "currency capacitors regulators capacitor_installation regulator_installation switching upkeep"
    " energy_per_kwh lifetime_years discount_rate peak_loss_hours visit inverter curtailment_per_kwh"
    " conductor_per_km conductor_per_amp_km conductor_per_span cable_factor transformer_per_kva"
    " transformer_installation",
    "year": "margin lightest heaviest step_hours hours confirm",
    "rules": "lock service_taps laterals bank_sizes_kvar bank_step bank_operations_a_day sensor_share"
    " least_delay_s overshoot_s regulator_headroom regulator_spacing_km line_drop_compensation leading_kvar_share"
    " serious_overload payback_margin worth_of_a_cure indifference prefer",
    "inverters": "include exclude groups alone_from_kva curves power_factors",
    "conductors": "count exclude catalogue",
    "transformers": "count exclude catalogue",
    "search": "method effort time_limit_s runners_up freeze_controls acceleration paper",
}
for table, keys in KEYS.items():
    assert all(hasattr(getattr(blank, table) if table else blank, key) for key in keys.split()), table

# optimize, with every argument.
result = harness.optimize(
    feeder="rio_claro",
    study=None,
    out=work / "first",
    regulators=1,
    capacitors=1,
    bank_kvar=300,
    max_banks=3,
    objective="deviation",
    v_min=0.94,
    v_max=1.06,
    pf_min=0.8,
    engine="zbus",
    seed=2,
    method="default",
    time_limit=300,
    encoding="cp1252",
    as_modelled=True,
    threads=1,
    overwrite=True,
    progress=False,
)
assert isinstance(result, harness.Result) and result.feasible and result.out == work / "first"
has(result, feasible=bool, interrupted=bool, proven_optimal=bool, engine=str, evaluations=int, search_seconds=float)
has(result, feeder=str, feeder_sha256=str, study=dict, warnings=tuple, plan_dss=bytes, plan=harness.Plan)
has(result, before=harness.Metrics, after=harness.Metrics, cost=harness.Cost)
has(result.after, **dict.fromkeys(METRICS[:-1], float), violations=int)
has(result.cost, capital=float, annual_equipment=float, annual_losses_before=float, annual_losses_after=float)
has(result.cost, annual_cost=float, net_present_value=float, payback_years=float | None)
has(result.cost, currency=str, illustrative=bool)
has_columns(result.buses, "bus phase nominal_kv distance before_pu after_pu lower_limit_pu upper_limit_pu")
has_columns(result.levels, "name load generation hours source_pu before_v_min after_v_min after_losses_kw")
has_columns(result.runners_up, "plan feasible deviation losses_kw annual_equipment annual_cost")
assert result.pareto.empty and result.time_series.empty
(regulator,), (bank,) = result.plan.regulators, result.plan.capacitors
assert isinstance(regulator, harness.Regulator) and isinstance(bank, harness.Capacitor)
has(regulator, line=str, tap=int, rating_amps=float)
assert (regulator.taps, regulator.target_v, regulator.band_v, regulator.delay_s) == (None,) * 4
assert bank.kvar in (300, 600, 900) and (bank.kvar_by_level, bank.stages) == (None, ())
figures = harness.plots(outcome=result)
assert all(isinstance(figures[name], Figure) for name in ("map", "voltage_profile", "convergence"))

switched = harness.optimize(study="switched")
stage = next(stage for bank in switched.plan.capacitors for stage in bank.stages)
has(stage, kvar=float, mode=str, element=str, terminal=int, on=float, off=float, delay_s=float, starts_on=bool)
has_columns(harness.optimize(study="pareto").pareto, "plan annual_equipment losses_kw knee")
series = harness.optimize("baran_wu_33", regulators=1, study={"profile": {"load": [0.4, 1.0]}}).time_series
has_columns(series, "hours hours_outside_limits hours_unsolved hours_hunting energy_lost_kwh tap_operations")
has_columns(series, "switch_operations v_min v_max")
assert list(series.index) == ["before", "after"]
assert harness.optimize("baran_wu_33", study=two_levels, regulators=1).plan.regulators[0].target_v > 100

# A planning study.
FEEDER = Path(__file__).parent / "feeders" / "new_devices.dss"
assert harness.load_study("planning").format_version == 2
planned = harness.optimize(
    FEEDER,
    study={"search": {"effort": 0.2, "runners_up": 0}},
    year=True,
    measures=["regulators", "capacitors"],
    out=work / "planned",
)
assert planned.feasible and planned.headroom >= 0.02 and planned.unmet_limits.empty
has(planned, reachable_limits_met=bool, changes_dss=bytes, agreement=dict, headroom=float)
has(planned.cost, annual_curtailment_before=float, annual_curtailment_after=float)
TOTALS = (
    "steps hours hours_outside hours_under hours_over hours_unsolved buses_outside v_min v_max losses_kwh"
    " peak_loading tap_moves bank_moves"
)
has_columns(planned.year, f"engine curtailed_kwh {TOTALS}")
has_columns(planned.options, "plan feasible deviation losses_kw annual_equipment annual_cost capital hours_outside")
has_columns(planned.loading, "element rating_is_stated rating_before_amps rating_after_amps before after")
has_columns(planned.unmet_limits, "limit where level value bound reachable")
has_columns(planned.buses, "year_before_min_pu year_before_max_pu year_after_min_pu year_after_max_pu")
has_columns(
    pd.read_csv(work / "planned" / "work_order.csv"),
    "item kind action place size settings price currency illustrative_price without_it hours_outside_without",
)
assert {"do nothing", "least capital", "least annual cost"} <= set(planned.options.index)
assert list(planned.year.index) == ["before", "after"] and "<table" in planned._repr_html_()
assert all(isinstance(measure.kind + measure.sentence(), str) for measure in planned.plan.measures)
assert harness.Plan(others=()).measures == ()

simulation = harness.simulate(
    feeder=FEEDER,
    plan=planned.plan,
    study={"format_version": 2, "year": {"hours": 48}},
    engine="zbus",
    v_min=0.95,
    v_max=1.05,
    encoding=None,
    threads=1,
    out=work / "simulated",
    overwrite=False,
    progress=False,
)
assert isinstance(simulation, harness.Simulation) and simulation.out == work / "simulated"
has(simulation, engine=str, year=str, seconds=float, feeder=str, warnings=tuple)
has(simulation.totals, **dict.fromkeys(TOTALS.split(), int | float))
assert (simulation.totals.hours, simulation.totals.hours_outside) == (48, 0)
has_columns(simulation.steps, "step when hours solved v_min lowest_bus v_max highest_bus outside_limits_pu")
has_columns(simulation.steps, "buses_outside source_kw source_kvar losses_kw curtailed_kw peak_loading")
has_columns(simulation.buses, "bus phase v_min v_max outside_limits_pu bus_hours_outside")
has_columns(simulation.devices, "device moves most_in_a_day lowest highest")
assert isinstance(harness.plots(simulation)["envelope"], Figure)

diagnosed = harness.solve(FEEDER, load_mult=0.5, out=work / "diagnosed", overwrite=False, progress=False)
assert diagnosed.out == work / "diagnosed"
stored = json.loads((diagnosed.out / "result.json").read_bytes())
assert {"feeder", "engine", "load_mult", "metrics", "year", "customers", "customers_affected"} <= set(stored)

# Plans of one's own.
mine = harness.Plan((harness.Regulator("t5", 6),), [harness.Capacitor("dairy", 600)])
assert mine == harness.Plan(
    regulators=[harness.Regulator(line="t5", tap=6, taps=None, target_v=None, band_v=None, delay_s=None)],
    capacitors=(harness.Capacitor(bus="dairy", kvar=600, kvar_by_level=None, stages=()),),
)
assert len({mine, dataclasses.replace(mine, capacitors=()), harness.Plan()}) == 3
assert dataclasses.asdict(mine)["regulators"][0]["line"] == "t5"
automatic = harness.Plan((harness.Regulator("t5", 0, None, 122.0, 2.0, 45.0, 100.0),))
assert harness.solve("rio_claro", plan=automatic).metrics.v_min > result.before.v_min

solution = harness.solve(feeder="rio_claro", plan=result.plan, engine="zbus", v_min=0.94, v_max=1.06, encoding=None)
assert isinstance(solution, harness.Solution) and abs(solution.metrics.v_min - result.after.v_min) < 1e-6
has(solution, metrics=harness.Metrics, engine=str, feeder=str, warnings=tuple)
has_columns(solution.buses, "bus phase nominal_kv distance v_pu outside_limits_pu")
assert abs(harness.solve("rio_claro", plan=work / "first/plan.dss").metrics.v_min - result.after.v_min) < 1e-6

checked = harness.validate(
    feeders=["rio_claro"],
    plan=mine,
    engine="auto",
    tolerance=1e-6,
    samples=2,
    acting=False,
    seed=3,
    encoding=None,
    out=work / "validated",
    overwrite=False,
)
assert isinstance(checked, harness.Validation) and checked.passed and checked.out == work / "validated"
has(checked, warnings=tuple)
has_columns(checked.table, "feeder engine passed max_voltage_error_pu losses_kw opendss_losses_kw second_solutions")
has_columns(checked.buses, "feeder engine bus phase native_pu opendss_pu error_pu angle_error_deg")

again = harness.rerun(result=work / "first", feeder="rio_claro", out=work / "second", overwrite=False, progress=False)
assert isinstance(again, harness.Result) and again.plan == result.plan
compared = harness.compare(
    baseline=result.out, new=again.out, rel_tolerance=1e-4, voltage_tolerance=1e-5, out=work / "diff", overwrite=False
)
assert isinstance(compared, harness.Comparison) and (compared.verdict, compared.out) == ("same", work / "diff")
has_columns(compared.cases, "case verdict reason max_voltage_change_pu")
has_columns(compared.changes, "case what baseline new")
has_columns(compared.metrics, "case metric baseline new change")
has_columns(compared.buses, "case bus phase baseline_pu new_pu")

fleet = harness.batch(
    feeders=["baran_wu_33"],
    study={"regulators": {"count": 1}},
    out=work / "fleet",
    jobs=1,
    scheduler=None,
    timeout=600,
    overwrite=False,
    progress=False,
)
assert isinstance(fleet, harness.Fleet) and fleet.passed and fleet.out == work / "fleet"
has_columns(fleet.table, "rank name status feasible violations_before violations_after v_min_before v_min_after plan")
has_columns(fleet.table, "losses_kw_before losses_kw_after losses_saved_kw capital net_present_value resumed error")
has_columns(fleet.table, "hours_outside_before hours_outside_after assumed_year annual_loss_saving currency")
has_columns(fleet.table, "customers customers_affected_before customers_affected_after illustrative_prices")

paper = harness.paper(out=None, seed=1, threads=None, overwrite=False, progress=False)
assert isinstance(paper, harness.Reproduction) and paper.out is None
assert all(isinstance(paper.scenarios[name], harness.Result) for name in ("scenario1", "scenario5", "joint"))
has_columns(paper.table, "scenario source deviation cut_percent lowest_kv power_factor devices")
has_columns(paper.buses, "bus distance_km base_kv joint_arconel_percent")

# Refusals.
assert issubclass(harness.NotConverged, harness.FeederError)
assert issubclass(harness.SimulatorCrash, harness.FeederError)
refused(harness.FeederError, harness.solve, work / "nowhere.dss")
refused(harness.StudyError, harness.load_study, {"nonsense": 1})
refused(harness.UnsupportedFeeder, harness.solve, "rio_claro", engine="gauss-seidel")
refused(harness.OutputError, harness.optimize, "rio_claro", capacitors=1, out=work / "first")
refused(harness.ResultError, harness.compare, work, work)
assert all(inspect.isclass(item) or callable(item) for item in (getattr(harness, name) for name in harness.__all__))


# The command line.
def run(*arguments):
    done = subprocess.run([sys.executable, "-m", "harness", *map(str, arguments)], capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode("utf-8", "replace")


FLAGS = {
    "optimize": "study out regulators capacitors bank-kvar max-banks objective v-min v-max pf-min engine seed method"
    " time-limit encoding threads overwrite measures year as-modelled",
    "solve": "plan engine v-min v-max encoding json load-mult out overwrite",
    "simulate": "plan study engine v-min v-max encoding threads out overwrite json",
    "validate": "plan engine tolerance samples seed encoding out overwrite json acting",
    "paper": "out seed threads overwrite",
    "compare": "rel-tolerance voltage-tolerance out overwrite json",
    "rerun": "feeder out overwrite",
    "batch": "study out jobs scheduler timeout overwrite",
}
for command, flags in FLAGS.items():
    assert {f"--{flag}" for flag in flags.split()} <= set(run(command, "-h").split()), command
assert run("--version").startswith("opendss-harness ")
assert set(METRICS) <= set(json.loads(run("solve", "rio_claro", "--plan", work / "first", "--json")))
figures = json.loads(run("simulate", FEEDER, "--plan", work / "planned", "--json"))
assert {*TOTALS.split(), "engine", "year", "year_source", "seconds", "confirmed_by_opendss"} <= set(figures)
assert {"worst_steps", "worst_buses", "devices"} <= set(figures)
print("The program ran to its end.")
