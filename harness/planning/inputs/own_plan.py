"""Apply a user's own plan to a feeder, and give the two as one model."""

import logging
import re
from pathlib import Path

from harness.model.errors import FeederError, suggestion
from harness.model.feeder.network import Network
from harness.model.paths import PathLike
from harness.model.plans.commands import Commands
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
    if study.growth or study.connections:
        log.warning(
            "Only `optimize` plans for a study's [growth] and [[connections]], so they are set aside here. The "
            "plan.dss that it writes has the connections, and --plan takes that."
        )
    model = read_studied(feeder, study)
    opened = Feeder(allocated(model, study, workers, progress or Progress()), workers)
    warnings = opened.network.warnings
    if plan is not None:
        with opened as bare:
            if isinstance(plan, Plan):
                script = _with_measures(bare, checked_commands(bare, plan)[1])
            else:
                script = read_model(feeder, study.encoding, plan_file(Path(plan))).script
                if bare.script.allocation:
                    script = script.with_allocation(bare.script.allocation, _first_of_plan(model.script, script))
        opened = Feeder(script, workers, bare.network)
        require_no_stray_bus(opened, bare.network, _first_of_plan(model.script, script), str(plan))
    for message in dict.fromkeys([*warnings, *opened.network.warnings, *opened.network.checks]):
        log.warning("%s", message)
    return model, opened


def subject_notes(model: Model, plan: Plan | PathLike | None) -> tuple[str, ...]:
    """Return what the reader of a page must know first: where a bundled model comes from, and which plan is applied."""
    notes = [model.provenance] if model.provenance else []
    if plan is not None:
        named = "A plan" if isinstance(plan, Plan) else f"The plan {plan_file(Path(plan)).name}"
        notes.append(f"{named} is applied, so every figure here is of the feeder with that plan in place.")
    return tuple(notes)


def _first_of_plan(bare: Script, with_plan: Script) -> int:
    """The reader may end a script with a command of its own, which then comes after the plan's."""
    differing = (k for k, (a, b) in enumerate(zip(bare.places, with_plan.places, strict=False)) if a != b)
    return next(differing, len(bare.commands))


def require_no_stray_bus(opened: Feeder, original: Network, first: int, plan: str) -> None:
    """Refuse a new bus that no source reaches, and close `opened`. No command before `first` is the plan's."""
    network, script = opened.network, opened.script
    unreached = (bus.name for bus, rank in zip(network.buses, network.tree.rank, strict=True) if rank < 0)
    if stray := next((name for name in unreached if name not in original.bus_index), None):
        names_it = re.compile(rf"(?<![\w.]){re.escape(stray)}(?!\w)", re.IGNORECASE)
        places = (script.place(k) for k in range(first, len(script.commands)) if names_it.search(script.commands[k]))
        with opened:
            hint = suggestion(stray, original.bus_index)
            raise FeederError(f"{next(places, plan)}: nothing connects bus '{stray}' to the feeder.{hint}")


def plan_file(path: Path) -> Path:
    """A result folder, or its result.json, stands for its plan.dss."""
    if path.is_dir() or path.name == "result.json":
        path = (path if path.is_dir() else path.parent) / "plan.dss"
    if not path.is_file():
        raise FeederError(f"{path}: there is no such plan file.")
    return path.absolute()


def open_with_measures(feeder: Feeder, commands: Commands, workers: int) -> Feeder:
    """Open the feeder a second time, with a plan's measures as a part of its model."""
    return Feeder(_with_measures(feeder, commands), workers, feeder.network)


def _with_measures(feeder: Feeder, commands: Commands) -> Script:
    return feeder.script.followed_by(without_comments(plan_lines(feeder.network, commands)), "the plan")


def checked_commands(feeder: Feeder, plan: Plan) -> tuple[Plan, Commands]:
    """Return a plan of the user's own as checked, with its commands. It may use any voltage level, and laterals too."""
    candidate_set = make_candidates(feeder, Study(), anywhere=True)
    checked = candidate_set.checked(plan)
    return checked, candidate_set.commands(checked)
