"""Output files that appear only when they are complete."""

import gzip
import os
import re
import secrets
import stat
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import BinaryIO, cast

from polygeno.core.errors import OptionError, PolygenoError

StrPath = str | os.PathLike[str]

INDEX_SUFFIXES = (".csi", ".tbi")
GZIP_SUFFIXES = (".gz", ".bgz")
_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/(\d+)")
_STANDARD_STREAMS = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}

_unfinished: set[str] = set()
_unfinished_lock = threading.RLock()


@contextmanager
def atomic_output(
    path: StrPath | None, inputs: Iterable[StrPath | None] = ()
) -> Iterator[BinaryIO]:
    """Open a file that takes the name `path` on a clean exit, and is removed on any other.

    None and "-" are standard output. Pipes and devices are written as the data come. A path that
    is one of `inputs` is refused.
    """
    name = "-" if path is None else os.fspath(path)
    refuse_overwriting(name, inputs)
    try:
        with _replacing(name) if is_regular_output(name) else _streaming(name) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        if error.filename is not None or error.errno is None:
            raise
        raise _cannot_write(name, error) from error


@contextmanager
def text_output(path: str | None, inputs: Iterable[StrPath | None] = ()) -> Iterator[BinaryIO]:
    """Open an `atomic_output` that is compressed if its name says so."""
    with atomic_output(path, inputs) as file:
        if (path or "").lower().endswith(GZIP_SUFFIXES):
            with gzip.GzipFile("", "wb", 4, file, mtime=0) as compressed:
                yield cast(BinaryIO, compressed)
        else:
            yield file


def is_regular_output(path: StrPath | None) -> bool:
    """Say whether `path` is, or will be, an ordinary file and not a pipe or device."""
    if path is None or os.fspath(path) == "-" or descriptor_named(os.fspath(path)) is not None:
        return False
    return os.path.isfile(path) or not os.path.exists(path)


def descriptor_named(path: str) -> int | None:
    """Return the open file that a path such as /dev/stdout or /dev/fd/63 stands for."""
    match = _DESCRIPTOR.fullmatch(path)
    return int(match[1]) if match else _STANDARD_STREAMS.get(path)


def refuse_overwriting(path: StrPath | None, inputs: Iterable[StrPath | None]) -> None:
    """Raise if the output is one of the inputs, under whatever name or link."""
    name = "-" if path is None else os.fspath(path)
    target = _identity(name, standard_stream=1)
    for source in inputs:
        if target and source is not None and _identity(os.fspath(source), 0) == target:
            raise OptionError(f"{_spoken(name)} is also an input; write to another file")


def refuse_sharing(output: str | None, others: Mapping[str, str | None]) -> None:
    """Raise if two outputs would go to one place. `others` has the paths beside -o, by option."""
    taken = {_place(output or "-"): "the main output"}
    if output is not None and is_regular_output(output):
        taken |= {_place(output + suffix): "the index" for suffix in INDEX_SUFFIXES}
    for option, path in others.items():
        if path is None or _place(path) == os.devnull:
            continue
        if (first := taken.setdefault(_place(path), option)) != option:
            raise OptionError(f"{option} would go to the same place as {first}; name another file")


def check_output(path: StrPath | None, inputs: Iterable[StrPath | None]) -> None:
    """Try the place now, so that a mistyped name does not cost a pass over the input."""
    refuse_overwriting(path, inputs)
    if path is not None and is_regular_output(path):
        with _hidden_file(os.fspath(path)):
            pass


def abandon_outputs() -> None:
    """Remove every unfinished file and let no thread start or finish another: the end is near."""
    _unfinished_lock.acquire()
    for temporary in _unfinished:
        with suppress(OSError):
            os.unlink(temporary)


def _identity(path: str, standard_stream: int) -> tuple[int, int] | None:
    try:
        status = os.stat(standard_stream if path == "-" else path)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _place(path: str) -> str:
    return os.path.realpath("/dev/stdout" if path == "-" else path)


def _spoken(path: str) -> str:
    return "standard output" if path == "-" else path


def _cannot_write(path: str, error: OSError) -> PolygenoError:
    return PolygenoError(f"cannot write {_spoken(path)}: {error.strerror}")


@contextmanager
def _streaming(path: str) -> Iterator[BinaryIO]:
    if path == "-":
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    # Opening /dev/stdout anew would truncate a file that the shell is appending to.
    descriptor = descriptor_named(path)
    try:
        file = open(path if descriptor is None else os.dup(descriptor), "wb")  # noqa: SIM115
    except OSError as error:
        raise _cannot_write(path, error) from error
    with file:
        yield file


@contextmanager
def _hidden_file(path: str) -> Iterator[BinaryIO]:
    """Open a file beside `path`, so that renaming it is atomic. It is removed unless renamed."""
    if not os.path.basename(path):
        raise OptionError(f"the output '{path}' needs a file name")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise PolygenoError(f"cannot write {path}: it is read-only")
    folder, name = os.path.split(os.path.realpath(path))
    temporary = os.path.join(folder, f".{name[:40]}.{secrets.token_hex(4)}.partial")
    try:
        with _unfinished_lock:
            file = open(temporary, "xb")  # noqa: SIM115
            _unfinished.add(temporary)
    except OSError as error:
        raise _cannot_write(path, error) from error
    try:
        with file:
            yield file
    finally:
        with _unfinished_lock, suppress(FileNotFoundError):
            _unfinished.discard(temporary)
            os.unlink(temporary)


@contextmanager
def scratch_file(path: str) -> Iterator[BinaryIO]:
    """Open a hidden file beside `path` that is removed on any exit."""
    with _hidden_file(path) as file:
        os.chmod(file.name, stat.S_IRUSR | stat.S_IWUSR)
        yield file


@contextmanager
def _replacing(path: str) -> Iterator[BinaryIO]:
    with _hidden_file(path) as file:
        target = os.path.realpath(path)
        with file:
            with suppress(OSError):  # there is no earlier file, or the file system has no modes
                os.chmod(file.name, stat.S_IMODE(os.stat(target).st_mode))
            yield file
            file.flush()
            # Network file systems report a full disk no sooner than this.
            os.fsync(file.fileno())
        with _unfinished_lock:
            for stale in {base + suffix for base in (path, target) for suffix in INDEX_SUFFIXES}:
                if os.path.lexists(stale):
                    os.unlink(stale)
            os.replace(file.name, target)
