"""Customers as the measure of progress, and a base case that is not judged, against plain OpenDSS."""

from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.model.outcome.result import Without, WorkItem
from harness.model.time.year import Demand
from harness.report.documents import document
from harness.report.pages.plan_work import work_order
from harness.report.terminal import show
from harness.results.writing import demand_record
from tests.commands.test_simulate import SHAPED
from tests.oracle import plain, session
from tests.planning.test_planning_study import QUICK
from tests.report.test_decision import words
from tests.support import record, tiny

CUSTOMERS = {"east": 1, "south": 40, "west": 1}
SAGGING = tiny(SHAPED, "Edit Load.b numcust=40")
# Its base case is at more than twice the peak of its year, which is within the limits.
NEVER_AT_ITS_BASE_CASE = tiny("New Loadshape.day npts=2 interval=12 mult=[0.3 0.4]", "Batchedit Load..* daily=day")


def a_day(master):
    """The customers outside, their customer-hours, and their mean and worst excess."""
    dss, excess = session(master), []
    dss("set mode=daily stepsize=1h number=1")
    for _ in range(24):
        dss.Solution.Solve()
        volts = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
        excess.append([max(0.95 - volts[f"{bus}.1"], 0) for bus in CUSTOMERS])
    excess, counts = np.array(excess), np.array(list(CUSTOMERS.values()))
    hours = (excess > 0).sum(axis=0) @ counts
    return excess.any(axis=0) @ counts, hours, excess.sum(axis=0) @ counts / hours, excess.max()


def with_demand(found, demand):
    run = found.year.run
    return replace(found, year=replace(found.year, run=replace(run, year=replace(run.year, demand=demand))))


def test_every_verdict_starts_from_the_customers(write, tmp_path):
    master = write(SAGGING)
    customers, hours, mean, worst = a_day(master)
    clause = f"{customers} customers are outside the voltage limits, for {365 * hours:,} customer-hours a year, by "
    solved, planned = harness.solve(master, out=tmp_path / "out"), harness.optimize(master, study=QUICK)
    assert document(solved).verdict.startswith(clause) and document(harness.simulate(master)).verdict.startswith(clause)
    assert f"Without it, {clause}" in document(planned).verdict and f"{worst:.4f} pu at worst" in words(solved)
    assert f"Customer-hours outside a year | {365 * hours:,} | 0" in words(planned)
    assert f"do nothing | none | no | {customers} | {365 * hours:,} | " in words(planned)
    nothing = planned.options.loc["do nothing"]
    assert (nothing["customers_outside"], nothing["customer_hours_outside"]) == (customers, 365 * hours)
    assert nothing[["customer_mean_excess_pu", "customer_worst_excess_pu"]].tolist() == pytest.approx(
        [mean, worst], abs=2e-5
    )

    def order(without):
        work = tuple(WorkItem(item.price, without) for item in planned.details.work)
        return work_order(replace(planned, details=replace(planned.details, work=work))).iloc[0]

    row = order(Without(None, 730.0, 0.0, customer_hours_outside=29_200.0))
    assert row["customer_hours_outside_without"] == 29_200
    assert row["without_it"].startswith("Customer-hours outside the limits are 29,200 a year, against 0 with it. Hours")
    assert order(None)["without_it"] == "Not tried, as the study ran out of time."


def test_two_days_are_not_called_a_year(write):
    master = write(SAGGING)
    said = words(harness.simulate(master, study={"format_version": 2, "year": {"hours": 48}}))
    assert f"for {2 * a_day(master)[1]:,} customer-hours in 48 hours" in said and "a year" not in said


def test_a_base_case_that_is_not_judged_is_shown_and_counts_nowhere(write, tmp_path, capsys):
    master = write(NEVER_AT_ITS_BASE_CASE)
    ignored = harness.solve(master, out=tmp_path / "out")
    found, said = ignored.details, words(ignored)
    at_peak, base_case = plain(master, commands=["set loadmult=0.4"])["v_min"], plain(master)["v_min"]
    assert base_case < 0.95 < at_peak and found.extreme(low=True).v_pu == pytest.approx(at_peak, abs=1e-5)
    assert document(ignored).good and not found.areas() and found.customers_affected == 0
    assert "2,500 kW in the base case and 1,000 kW at the year's peak; the base case is not judged" in said
    assert f"Lowest voltage (pu) | {base_case:.4f}" in said and "outside" not in document(ignored).verdict
    show(ignored)
    assert "The worst buses" not in capsys.readouterr().out
    stored = record(ignored.out)["demand"]
    assert (stored["snapshot_kw"], stored["peak_kw"], stored["snapshot_judged"]) == (2500, pytest.approx(1000), False)

    of_a_fixed_study = replace(found, snapshots_always_judged=True)
    assert of_a_fixed_study.customers_affected == 3 and demand_record(of_a_fixed_study).snapshot_judged
    assert harness.optimize(master, capacitors=1).details.diagnoses[0].snapshots_always_judged


def test_the_verdict_says_what_became_of_loads_with_no_shape(write, tmp_path):
    solved = harness.solve(write(SAGGING), out=tmp_path / "out")

    def verdict(share, ranged=False):
        demand = Demand(2500, 2500, 17, True, share, ranged)
        return document(replace(solved, details=with_demand(solved.details, demand))).verdict

    assert "no shape" not in verdict(0.09)
    assert "Loads with no shape are 10 % of the peak, and were kept constant." in verdict(0.1)
    assert "are 60 % of the peak, and went through the assumed range." in verdict(0.6, ranged=True)
