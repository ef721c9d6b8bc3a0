"""Pools of threads for a job's power flows."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any


class _ThisThread(Executor):
    def submit(self, work: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        done: Future[Any] = Future()
        done.set_result(work(*arguments, **keywords))
        return done


def thread_pool(threads: int) -> Executor:
    """A pool of one is the calling thread itself.

    A batch's job with one thread has OpenDSS in its own process, where a call from any other thread can crash it.
    """
    return ThreadPoolExecutor(threads) if threads > 1 else _ThisThread()
