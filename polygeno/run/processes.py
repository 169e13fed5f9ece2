"""An ordered `map` over forked processes, for long files: threads would queue for Python's lock.

The parent's work is serial, and a ProcessPoolExecutor would pass each task through two more of its
threads.
"""

import io
import mmap
import multiprocessing
import os
import pickle
import signal
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar, cast

from polygeno.core.errors import PolygenoError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Tasks that a process has in hand, and those for each process that may be ahead of the caller.
_IN_HAND, _AHEAD = 2, 4
# Of shared memory for each of those. Through a pipe, the bytes of the output would keep the
# parent busier than any worker on a large node.
_SLOT_BYTES = 4 << 20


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
    """Results are pickled, as are items, which must be small. What `function` changes is lost.

    A memoryview of bytes in a result is only lent, until the next result is asked for.
    No other thread may be at work. Where processes cannot be had, this raises an OSError.
    """
    slots = [memoryview(mmap.mmap(-1, _SLOT_BYTES)) for _ in range(_AHEAD * processes)]
    with ExitStack() as cleanup:
        in_hand = {_start(function, slots, cleanup): 0 for _ in range(processes)}
        tasks, handed_out, turn = enumerate(items), 0, 0
        messages: dict[int, bytes] = {}
        while True:
            freest = min(in_hand, key=in_hand.__getitem__)
            has_room = in_hand[freest] < _IN_HAND and handed_out < turn + len(slots)
            if has_room and (task := next(tasks, None)):
                with _of_a_worker():
                    freest.send(task)
                in_hand[freest] += 1
                handed_out += 1
            elif turn in messages:
                result, error = _Receiver(messages.pop(turn), slots[turn % len(slots)]).load()
                if error:
                    raise error
                yield result
                turn += 1
            elif turn == handed_out:
                return
            else:
                for worker in cast(list[Connection], wait(in_hand)):
                    with _of_a_worker():
                        messages.update([worker.recv()])
                    in_hand[worker] -= 1


@contextmanager
def _of_a_worker() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):
        raise PolygenoError(
            "a worker was killed, most likely for want of memory; ask for more, or use fewer "
            "--threads"
        ) from None


def _start(function: Callable[..., Any], slots: list[memoryview], cleanup: ExitStack) -> Connection:
    ours, theirs = map(cleanup.enter_context, multiprocessing.Pipe())
    context = multiprocessing.get_context("fork")
    process = context.Process(target=_serve, args=(theirs, function, slots), daemon=True)
    process.start()
    cleanup.callback(process.join)
    cleanup.callback(process.kill)
    theirs.close()  # or its death would go unheard
    return ours


def _serve(parent: Connection, function: Callable[..., Any], slots: list[memoryview]) -> None:
    # The parent alone answers signals, and then leaves without a word to its workers.
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    while True:
        number, item = parent.recv()
        try:
            outcome: tuple[Any, Exception | None] = function(item), None
        except Exception as error:
            error.add_note(traceback.format_exc())  # pickling drops it
            outcome = None, error
        _Sender(message := io.BytesIO(), slots[number % len(slots)]).dump(outcome)
        parent.send((number, message.getvalue()))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
