"""Read the user's plan, and open the study's feeder a second time with that plan applied."""

import logging
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from harness.model.errors import FeederError, NotConverged
from harness.model.paths import PathLike
from harness.model.plans.commands import Commands
from harness.model.plans.plan import Plan
from harness.opendss.feeder import Feeder
from harness.opendss.plan_script import encode, measure_lines, setup_lines, without_comments
from harness.opendss.script.contents import DATA, Script
from harness.planning.inputs.feeder_files import Model, read_model
from harness.planning.inputs.own_plan import checked_commands, plan_file, require_no_stray_bus

log = logging.getLogger("harness")
_OF_THE_READER = "set allowduplicates="  # the reader adds these to speed up a compile, and they are no part of a plan
_DATA_FILE = re.compile(rf"{DATA}/(data\d+)")
_HEADER = "! Your own plan, as opendss-harness read it: its redirects are followed, and its reports are left out."


@dataclass(frozen=True)
class OwnScript:
    """This holds the plan's own commands, apart from those of the model."""

    source: str  # the path of the file, or words for a `Plan`
    commands: tuple[str, ...]
    places: tuple[tuple[str, int], ...]  # by command
    data: dict[str, bytes]  # the files that its commands read, compressed
    spellings: dict[str, bytes]
    plan: Plan = field(default_factory=Plan)  # from which the commands were written, if they were

    def as_file(self) -> bytes:
        """Its data files go in the same folder."""
        return encode([_HEADER, *(command.replace(f"{DATA}/", "") for command in self.commands)], self.spellings)

    def data_files(self) -> dict[str, bytes]:
        return {name: zlib.decompress(packed) for name, packed in self.data.items()}


@contextmanager
def opened_plan(
    model: Model, feeder: Feeder, plan: Plan | PathLike | None, encoding: str | None, workers: int
) -> Iterator[tuple[Feeder, OwnScript] | None]:
    """Yield the feeder with the plan applied, and the plan's own commands; or None if there is no plan."""
    if plan is None:
        yield None
        return
    own = script_of_plan(feeder, plan) if isinstance(plan, Plan) else _read_own_script(model, plan, encoding)
    own = _without(own, feeder.script.added)
    with _open_with(feeder, own, workers) as opened:
        yield opened, own


def _read_own_script(model: Model, plan: PathLike, encoding: str | None) -> OwnScript:
    """The plan is read after the master, as it may use the master's variables and its active element."""
    path = plan_file(Path(plan))
    whole = read_model(model.name, encoding, path).script
    for warning in (warning for warning in whole.warnings if warning not in model.script.warnings):
        log.warning("%s", warning)
    for place in whole.simulations[len(model.script.simulations) :]:
        log.warning("%s: this simulation is skipped, as the study runs its own year.", place)
    tail = [(command, place) for command, place in _written(whole)[len(_written(model.script)) :] if command]
    names = {name for command, _ in tail for name in _DATA_FILE.findall(command)}
    return OwnScript(
        source=os.path.normpath(path),
        commands=tuple(_DATA_FILE.sub(rf"{DATA}/plan_\1", command) for command, _ in tail),
        places=tuple(place for _, place in tail),
        data={f"plan_{name}": whole.data[name] for name in sorted(names)},
        spellings=whole.spellings,
    )


def _without(own: OwnScript, added: tuple[str, ...]) -> OwnScript:
    """One of our own plan.dss files begins with the study's loads and connections, which the feeder has already."""
    known = set(added)
    kept = [(command, place) for command, place in zip(own.commands, own.places, strict=True) if command not in known]
    return replace(own, commands=tuple(command for command, _ in kept), places=tuple(place for _, place in kept))


def _written(script: Script) -> list[tuple[str, tuple[str, int]]]:
    placed = zip(script.commands, script.places, strict=True)
    return [(command, place) for command, place in placed if not command.startswith(_OF_THE_READER)]


def script_of_plan(feeder: Feeder, plan: Plan) -> OwnScript:
    (checked, commands), source = checked_commands(feeder, plan), "the Plan that was given"
    lines = without_comments([*setup_lines(feeder.network, commands), *measure_lines(commands)])
    places = tuple((source, number) for number in range(1, len(lines) + 1))
    return OwnScript(source, tuple(lines), places, {}, feeder.script.spellings, checked)


def _open_with(feeder: Feeder, own: OwnScript, workers: int) -> Feeder:
    """The plan starts from the same state as ours do. Its commands are the last of the new feeder's script."""
    start = feeder.script.followed_by(feeder.network.preamble, feeder.script.path)
    script = replace(
        start,
        commands=(*start.commands, *own.commands),
        places=(*start.places, *own.places),
        data=start.data | own.data,
        spellings=start.spellings | own.spellings,
        simulations=(),  # opening the study's feeder has already settled which of them are run
    )
    try:
        opened = Feeder(script, workers, feeder.network)
    except FeederError as error:
        if not isinstance(error, NotConverged) and not str(error).startswith(f"{script.path}: "):
            raise
        raise type(error)(f"{own.source}: {str(error).removeprefix(f'{script.path}: ')}") from None
    require_no_stray_bus(opened, feeder.network, len(start.commands), own.source)
    return opened


def plan_dss(feeder: Feeder, opened: Feeder, own: OwnScript) -> bytes:
    """Return the very commands that were judged, to be redirected after the untouched master."""
    afterwards = encode(
        ["", "! The solution settings that the figures are for", *opened.network.preamble], own.spellings
    )
    return feeder.plan_script(Commands()) + b"\n" + own.as_file() + afterwards
