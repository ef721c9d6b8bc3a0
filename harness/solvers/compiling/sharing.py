"""Translate all the functions of a kernel, here and in helper processes. numba is Python, so threads would not do."""

import logging
import threading
from collections.abc import Iterable, Sequence

from numba.core.registry import cpu_target

from harness.model.errors import SimulatorCrash
from harness.processes.process import Process
from harness.solvers.compiling.translation import Callee, Translation, translate

log = logging.getLogger("harness")

_TIMEOUT_S = 600.0  # for work of about a second, so only a helper that hangs reaches it
_MOST_AT_ONCE = 4  # functions handed to a helper: enough to hide the wait for this process, which is busy too
_translated: dict[Callee, Translation] = {}  # kernels share many of their functions


class _Backlog:
    """The functions that a kernel is known to need. Each translation can bring more to light."""

    def __init__(self, callees: Iterable[Callee], workers: int) -> None:
        self.needed: set[Callee] = set()
        self._waiting: list[Callee] = []
        self._in_hand, self._workers = 0, workers
        self._changed = threading.Condition()
        self.abandoned = False
        self._add(callees)

    def _add(self, callees: Iterable[Callee]) -> None:
        for callee in callees:
            if callee not in self.needed:
                self.needed.add(callee)
                if callee in _translated:
                    self._add(_translated[callee].callees)
                else:
                    self._waiting.append(callee)

    def take(self, most: int) -> list[Callee]:
        """Wait for some functions to translate. There are none once all is done."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or not self._in_hand or self.abandoned)
            count = 0 if self.abandoned else min(most, max(len(self._waiting) // self._workers, 1))
            taken, self._waiting = self._waiting[:count], self._waiting[count:]
            self._in_hand += len(taken)
            return taken

    def hand_in(self, taken: list[Callee], translations: list[Translation]) -> None:
        """Those that come without a translation wait again."""
        with self._changed:
            _translated.update(zip(taken, translations, strict=False))
            self._add(callee for translation in translations for callee in translation.callees)
            self._waiting += taken[len(translations) :]
            self._in_hand -= len(taken)
            self._changed.notify_all()

    def abandon(self) -> None:
        with self._changed:
            self.abandoned = True
            self._changed.notify_all()


def translate_all(callees: Sequence[Callee], helpers: int) -> dict[str, bytes]:
    """Return the code of these functions and all that they call, by symbol. Who translated which leaves no trace."""
    backlog, processes = _Backlog(callees, helpers + 1), []
    try:
        for _ in range(helpers):
            processes.append(Process())
            threading.Thread(target=_keep_busy, args=(processes[-1], backlog, callees[0]), daemon=True).start()
        while taken := backlog.take(1):
            backlog.hand_in(taken, _translate_each(taken))
    finally:
        backlog.abandon()
        for process in processes:
            process.close()
    return dict(sorted((callee.symbol, _translated[callee].bitcode) for callee in backlog.needed))


def _keep_busy(helper: Process, backlog: _Backlog, sample: Callee) -> None:
    taken: list[Callee] = []
    try:
        helper.call(_TIMEOUT_S, _get_ready, sample)  # work that it took before then would hold up the others
        while taken := backlog.take(_MOST_AT_ONCE):
            backlog.hand_in(taken, helper.call(_TIMEOUT_S, _translate_each, taken))
    except Exception as error:  # a mistake in the function itself is raised when this process comes to it
        if not backlog.abandoned:
            cause = error if isinstance(error, SimulatorCrash) else f"failed ({str(error).splitlines()[-1]})"
            log.warning("A process that helped to compile %s, so the others take over its share.", cause)
        backlog.hand_in(taken, [])


def _get_ready(_: Callee) -> None:
    """Unpickling the argument has loaded the kernel's modules. numba loads most of its own only when first used."""
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()


def _translate_each(callees: list[Callee]) -> list[Translation]:
    return [translate(callee) for callee in callees]
