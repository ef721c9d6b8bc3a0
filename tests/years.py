"""Run a year through the engines directly, with no study round it."""

from harness.planning.engines.year_runner import YearRunner
from harness.planning.job import Job
from harness.planning.runtime import Deadline
from harness.report.progress import Progress
from harness.study.schema import Search


def job_on(pool, threads=1):
    return Job(pool, threads, Deadline(Search()), Progress())


def runner_of(feeder, engine, year, pool, threads=1, sites=None):
    return YearRunner.of(feeder, engine, year, job_on(pool, threads), 0, sites)
