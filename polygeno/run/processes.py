"""An ordered `map` over forked processes, for long files: threads would queue for Python's lock."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import Any, TypeVar

from polygeno.core.errors import PolygenoError

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUEUED_PER_PROCESS = 4
_inherited: list[Callable[[Any], Any]] = []


def map_in_processes(
    processes: int, function: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[Result]:
    """Items and results are pickled. `function` is not, and what it changes stays in its process.

    No other thread may be at work. Where processes cannot be had, this raises an OSError.
    """
    context, remaining = multiprocessing.get_context("fork"), iter(items)
    try:
        pool = ProcessPoolExecutor(processes, context, _start, (function,))
    except NotImplementedError as error:  # the system has no semaphores
        raise OSError(str(error)) from None
    try:
        first = islice(remaining, _QUEUED_PER_PROCESS * processes)
        queue: deque[Future[Result]] = deque(pool.submit(_call, item) for item in first)
        while queue:
            result = queue.popleft().result()
            queue.extend(pool.submit(_call, item) for item in islice(remaining, 1))
            yield result
    except BrokenProcessPool:
        raise PolygenoError(
            "a worker was killed, most likely for want of memory; ask for more, or use fewer "
            "--threads"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(function: Callable[[Any], Any]) -> None:
    _inherited.append(function)
    # The parent alone answers signals, and then leaves without a word to its workers.
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(item: Any) -> Any:
    return _inherited[-1](item)
