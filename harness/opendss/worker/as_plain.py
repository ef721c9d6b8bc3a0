"""Check a plan on the user's script as plain OpenDSS takes it: with nothing skipped that could move the answer."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from harness.model.errors import FeederError
from harness.opendss.compiled import Compiled
from harness.opendss.script.contents import Script

# Steps times nodes. OpenDSS does about 400,000 of these a second, so this is a few seconds.
MOST_SIMULATED = 1_500_000
_STEP_OVERHEAD_NODES = 30
# By OpenDSS's code for a mode: LD1 and M2 solve a whole day for each unit of `number`.
_STEPS_PER_NUMBER = {4: 24, 10: 24}
_AUTOADD = 13


class TooSlow(Exception):
    """A simulation would take too long."""


@dataclass(frozen=True)
class Plain:
    compiled: Compiled
    how: str  # completes "confirmed on ..."


def compile_as_plain(script: Script, scratch: Path) -> Plain:
    """Raises `TooSlow` before it starts on a long simulation."""
    if script.harmless and Path(script.path).is_file():
        commands = (f'compile "{script.path}"', *script.added)
        itself = replace(script, commands=commands, places=((script.path, 1),))
        try:
            return Plain(Compiled(itself, scratch), "the feeder's own files, compiled by OpenDSS")
        except FeederError:
            pass  # a reference that only Windows would follow; the copy below has it mended, and says so
    spent = 0

    @contextmanager
    def within_budget(compiled: Compiled, index: int) -> Iterator[None]:
        nonlocal spent
        if index in script.unskipped and not script.unskipped[index].startswith("set "):
            spent += _work(compiled, script.unskipped[index])
            if spent > MOST_SIMULATED:
                raise TooSlow
        yield

    how = "the feeder's script with its file references mended, and without its reports"
    if script.simulations:
        how = "the feeder's script with its simulations run, and without its reports"
    return Plain(Compiled(script.with_simulations(), scratch, within_budget), how)


def _work(compiled: Compiled, command: str) -> int:
    dss = compiled.dss
    mode, nodes = dss.Solution.Mode(), dss.Circuit.NumNodes() + _STEP_OVERHEAD_NODES
    if command.startswith("capacity"):
        return 100 * nodes  # it raises the load in steps of 1 %
    if mode == _AUTOADD:
        return dss.Circuit.NumBuses() * nodes  # it tries each bus
    return max(dss.Solution.Number(), 1) * _STEPS_PER_NUMBER.get(mode, 1) * nodes
