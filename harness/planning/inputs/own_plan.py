"""Apply a user's own plan to a feeder, and give the two as one model."""

import logging
from pathlib import Path

from harness.model.errors import FeederError, suggestion
from harness.model.paths import PathLike
from harness.model.plans.plan import Plan
from harness.opendss.feeder import Feeder
from harness.opendss.plan_script import plan_lines, without_comments
from harness.opendss.script.contents import Script
from harness.planning.allocation.allocate import allocated
from harness.planning.inputs.candidates import make_candidates
from harness.planning.inputs.feeder_files import Model, read_model, read_studied
from harness.report.progress import Progress
from harness.study.schema import Study

log = logging.getLogger("harness")


def open_feeder(
    feeder: PathLike, plan: Plan | PathLike | None, study: Study, workers: int = 1, progress: Progress | None = None
) -> tuple[Model, Feeder]:
    """The load is allocated on the feeder as it is, since that is what the meters read."""
    model = read_studied(feeder, study)
    opened = Feeder(allocated(model, study, workers, progress or Progress()), workers)
    warnings = opened.network.warnings
    if plan is not None:
        with opened as bare:
            if isinstance(plan, Plan):
                script = _with_plan(bare, plan)
            else:
                script = read_model(feeder, study.encoding, _plan_file(Path(plan))).script
                if bare.script.allocation:
                    script = script.with_allocation(bare.script.allocation, len(model.script.commands))
        opened = Feeder(script, workers, bare.network)
        original = {bus.name for bus in bare.network.buses}
        reached = opened.network.tree.rank >= 0
        if stray := [
            bus.name
            for bus, fed in zip(opened.network.buses, reached, strict=True)
            if not fed and bus.name not in original
        ]:
            with opened:
                raise FeederError(
                    f"{plan}: nothing connects bus '{stray[0]}' to the feeder.{suggestion(stray[0], original)}"
                )
    for message in dict.fromkeys([*warnings, *opened.network.warnings, *opened.network.checks]):
        log.warning("%s", message)
    return model, opened


def _plan_file(path: Path) -> Path:
    """A result folder, or its result.json, stands for its plan.dss."""
    if path.is_dir() or path.name == "result.json":
        path = (path if path.is_dir() else path.parent) / "plan.dss"
    if not path.is_file():
        raise FeederError(f"{path}: there is no such plan file.")
    return path.absolute()


def _with_plan(feeder: Feeder, plan: Plan) -> Script:
    """A plan of the user's own may use any voltage level, and laterals too."""
    candidate_set, script = make_candidates(feeder, Study(), anywhere=True), feeder.script
    checked = candidate_set.checked(plan)
    commands = without_comments(plan_lines(feeder.network, candidate_set.commands(checked)))
    return script.followed_by(commands, "the plan")
