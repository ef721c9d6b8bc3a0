"""Refusals, named for their cause. The command line turns each into exit status 2."""

import difflib
from collections.abc import Iterable


class HarnessError(Exception):
    """Input was refused; the message names the file, the place and the cause."""


class FeederError(HarnessError):
    """The feeder or a plan script cannot be found, read or compiled."""


class SimulatorCrash(FeederError):
    """A process that ran OpenDSS died, hung or outgrew its memory limit."""


class SimulatorTimeout(SimulatorCrash):
    """A process that ran OpenDSS gave no answer in the time allowed."""


class NotConverged(FeederError):
    """The power flow has no usable solution."""


class WrongEdit(FeederError):
    """OpenDSS makes something else of a plan's commands than its work order says."""


class StudyError(HarnessError):
    """The study, or an argument, makes no sense for this feeder."""


class UnsupportedFeeder(HarnessError):
    """The chosen engine does not model something in this feeder."""


class OutputError(HarnessError):
    """Results cannot be written without losing something."""


class ResultError(HarnessError):
    """A stored result cannot be read or compared."""


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.5) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    near = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=cutoff)
    return f" Did you mean '{near[0]}'?" if near else ""
