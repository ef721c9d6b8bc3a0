"""Share the work of compiling between this process and helpers. numba is Python, so threads would take turns."""

import logging
import sys
import threading
from collections.abc import Callable, Iterable
from typing import Any

from harness.model.errors import SimulatorCrash
from harness.processes.process import Process

log = logging.getLogger("harness")

_TIMEOUT_S = 600.0  # for work of a few seconds, so only a helper that hangs reaches it
# How long a busy thread may keep the others waiting. Handing over a task takes a dozen such turns, so with Python's
# usual 5 ms a helper would often stand idle.
_TURN_S = 0.0003


class Team:
    """This process and its helpers. A task is done by whichever is free, so its result must not depend on which."""

    def __init__(self) -> None:
        self._helpers: list[Process] = []
        self._changed = threading.Condition()
        self._waiting: list[Any] = []
        self._in_hand, self._closed = 0, False
        # These three are as `work_off` was last given them.
        self._work: Callable[[Any], Any]
        self._finish: Callable[[Any, Any], Iterable[Any]]
        self._at_once = 1
        self._usual_turn_s = sys.getswitchinterval()

    def add_helper(self, get_ready: Callable[[Any], None], argument: Any) -> None:
        """It takes no task until it has run `get_ready(argument)`, since that task would hold up the others."""
        sys.setswitchinterval(_TURN_S)
        self._helpers.append(helper := Process())
        threading.Thread(target=self._keep_busy, args=(helper, get_ready, argument), daemon=True).start()

    def work_off(
        self,
        work: Callable[[Any], Any],
        tasks: Iterable[Any],
        finish: Callable[[Any, Any], Iterable[Any]],
        at_once: int,
    ) -> None:
        """Run `work(task)` for each task, and then in this process `finish(task, result)`, which gives further tasks.

        A helper is handed up to `at_once` of them, since it has to wait for this busy process between times.
        """
        with self._changed:
            self._work, self._finish, self._at_once, self._waiting = work, finish, at_once, list(tasks)
            self._changed.notify_all()
            taken = self._take(1)
        while taken:
            self._hand_in(taken, _each(work, taken))
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or not self._in_hand)
                taken = self._take(1)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for helper in self._helpers:
            helper.close()
        sys.setswitchinterval(self._usual_turn_s)

    def _take(self, most: int) -> list[Any]:
        count = min(most, max(len(self._waiting) // (len(self._helpers) + 1), 1))
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        self._in_hand += len(taken)
        return taken

    def _hand_in(self, taken: list[Any], results: list[Any]) -> None:
        """Tasks that come without a result wait again."""
        with self._changed:
            for task, result in zip(taken, results, strict=False):
                self._waiting += self._finish(task, result)
            self._waiting += taken[len(results) :]
            self._in_hand -= len(taken)
            self._changed.notify_all()

    def _keep_busy(self, helper: Process, get_ready: Callable[[Any], None], argument: Any) -> None:
        taken: list[Any] = []
        try:
            helper.call(_TIMEOUT_S, get_ready, argument)
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._waiting or self._closed)
                    if self._closed:
                        return
                    taken = self._take(self._at_once)
                self._hand_in(taken, helper.call(_TIMEOUT_S, _each, self._work, taken))
        except Exception as error:  # a mistake in the task itself is raised when this process comes to it
            if not self._closed:
                cause = error if isinstance(error, SimulatorCrash) else f"failed ({str(error).strip()[-200:]})"
                log.warning("A process that helped to compile %s, so the others take over its share.", cause)
            self._hand_in(taken, [])


def _each(work: Callable[[Any], Any], tasks: list[Any]) -> list[Any]:
    return [work(task) for task in tasks]
