"""One study on one loaded feeder, with the means to run it."""

from concurrent.futures import Executor
from typing import NamedTuple

from harness.opendss.feeder import Feeder
from harness.planning.inputs.feeder_files import Model
from harness.planning.runtime import Deadline
from harness.report.progress import Progress
from harness.study.schema import Study


class Job(NamedTuple):
    model: Model
    feeder: Feeder
    study: Study
    pool: Executor
    threads: int
    deadline: Deadline
    progress: Progress
