"""An ordered `map` over forked processes, for long files: threads would queue for Python's lock."""

import io
import mmap
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import cycle, islice
from typing import Any, TypeVar

from polygeno.core.errors import PolygenoError

Item = TypeVar("Item")
Result = TypeVar("Result")

_QUEUED_PER_PROCESS = 4
# Of shared memory for each queued result. Through a pipe, the bytes of the output would keep the
# parent busier than any worker on a large node.
_SLOT_BYTES = 4 << 20
_inherited: list[tuple[Callable[[Any], Any], list[memoryview]]] = []


class _Sender(pickle.Pickler):
    """Leaves each memoryview in `slot`, while that has room."""

    def __init__(self, file: io.BytesIO, slot: memoryview) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._slot, self._used = slot, 0

    def persistent_id(self, value: Any) -> slice | bytes | None:
        if not isinstance(value, memoryview):
            return None
        place = slice(self._used, self._used + value.nbytes)
        if place.stop > len(self._slot):
            return bytes(value)
        self._slot[place], self._used = value, place.stop
        return place


class _Receiver(pickle.Unpickler):
    def __init__(self, message: bytes, slot: memoryview) -> None:
        super().__init__(io.BytesIO(message))
        self._slot = slot

    def persistent_load(self, sent: slice | bytes) -> memoryview:
        return self._slot[sent] if isinstance(sent, slice) else memoryview(sent)


def map_in_processes(
    processes: int, function: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[Result]:
    """Items and results are pickled. `function` is not, and what it changes stays in its process.

    A memoryview of bytes in a result is only lent, until the next result is asked for.
    No other thread may be at work. Where processes cannot be had, this raises an OSError.
    """
    queued = _QUEUED_PER_PROCESS * processes
    slots = [memoryview(mmap.mmap(-1, _SLOT_BYTES)) for _ in range(queued + 1)]
    tasks = zip(cycle(range(len(slots))), items)
    try:
        context = multiprocessing.get_context("fork")
        pool = ProcessPoolExecutor(processes, context, _start, (function, slots))
    except NotImplementedError as error:  # the system has no semaphores
        raise OSError(str(error)) from None
    try:
        queue = deque(pool.submit(_call, *task) for task in islice(tasks, queued))
        while queue:
            message, slot = queue.popleft().result()
            queue.extend(pool.submit(_call, *task) for task in islice(tasks, 1))
            yield _Receiver(message, slots[slot]).load()
    except BrokenProcessPool:
        raise PolygenoError(
            "a worker was killed, most likely for want of memory; ask for more, or use fewer "
            "--threads"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(function: Callable[[Any], Any], slots: list[memoryview]) -> None:
    _inherited.append((function, slots))
    # The parent alone answers signals, and then leaves without a word to its workers.
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(slot: int, item: Any) -> tuple[bytes, int]:
    (function, slots), message = _inherited[-1], io.BytesIO()
    _Sender(message, slots[slot]).dump(function(item))
    return message.getvalue(), slot
