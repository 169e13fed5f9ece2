"""Where a kernel's machine code is kept between runs.

numba's own cache misses edits to a callee in another file, needs a writable install or home, shares
an index that jobs which start together can corrupt, and stops the run when it is damaged or full.
So here each kernel has one file, named after its sources and the CPU, which is checked before use.
"""

import hashlib
import logging
import os
import pickle
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_log = logging.getLogger(__name__)

_ROOT = Path(__file__).parents[2]
_CHECKSUM_SIZE = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """Whatever goes wrong with it, the kernel is compiled again and the run goes on."""

    def __init__(self, function: Callable[..., Any], variant: str) -> None:
        self._function, self._variant = function, variant
        self._sources = _fingerprint(function)  # now, while they are those that were imported

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        if (path := self._path(signature, context.codegen())) is None:
            return None
        rtsys.initialize(context)  # all that loaded code needs; a refresh imports the compiler
        try:
            with open(path, "rb") as file:
                if not _is_ours_alone(os.fstat(file.fileno())):
                    return None
                checksum, code = file.read(_CHECKSUM_SIZE), file.read()
            if checksum != _checksum(path, code):
                return None
            return CompileResult._rebuild(context, *pickle.loads(code))
        except (OSError, ImportError, AttributeError):  # the last two: a type in it has moved
            return None

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        path = self._path(signature, compiled.codegen)
        if path is None or compiled.library.has_dynamic_globals:
            return
        code = dumps(compiled._reduce())
        try:
            _write_whole(path, _checksum(path, code) + code)
        except OSError as error:
            _warn_once(
                f"cannot keep compiled code in {path.parent}: {error.strerror}; the next run will "
                "compile again, unless POLYGENO_CACHE_DIR names a folder with room"
            )

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if (folder := _folder()) is None:
            return None
        function = self._function
        versions = sys.version, numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK
        enclosed = dumps([cell.cell_contents for cell in function.__closure__ or ()])
        key = (
            self._sources, function.__qualname__, self._variant, enclosed, str(signature),
            codegen.magic_tuple(), versions,
        )  # fmt: skip
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return folder / f"{function.__name__}-{digest}.nbc"


def _checksum(path: Path, code: bytes) -> bytes:
    """Of the name too, so that one kernel's file cannot stand in for another's."""
    return hashlib.sha256(path.name.encode() + code).digest()


def _write_whole(path: Path, content: bytes) -> None:
    descriptor, partial = tempfile.mkstemp(".partial", dir=path.parent)
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.replace(partial, path)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(partial)


@cache
def _warn_once(message: str) -> None:
    _log.warning(message)


def _is_ours_alone(status: os.stat_result) -> bool:
    """What lies in the cache is run as code, so nobody else may be able to write it."""
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _candidates() -> Iterator[Path]:
    for variable in ("POLYGENO_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if os.environ.get(variable):
            yield Path(os.environ[variable])
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "polygeno")
    yield Path(tempfile.gettempdir(), f"polygeno-{os.getuid()}")


@cache
def _folder() -> Path | None:
    """The first that we, and nobody else, can write to."""
    with suppress(OSError):  # not even a temporary folder
        for folder in _candidates():
            with suppress(OSError):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                if _is_ours_alone(folder.stat()):
                    return folder
                _log.warning(
                    f"other users can write to {folder}, so no compiled code is kept there; "
                    "use a folder of your own, after `chmod go-w`"
                )
    return None


@cache
def _source_and_imports(module: str) -> tuple[str, list[str]]:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    imports = re.findall(r"^from (polygeno[\w.]*) import (\([^)]*\)|.*)", source, re.MULTILINE)
    # An imported name may be a module itself.
    names = [f"{home}.{name}" for home, listed in imports for name in re.findall(r"\w+", listed)]
    return source, [home for home, _ in imports] + names


def _fingerprint(function: Callable[..., Any]) -> str:
    """A hash of a function's file, and of all that it imports from polygeno."""
    digest = hashlib.sha256(function.__code__.co_code)
    with suppress(OSError):
        digest.update(Path(function.__code__.co_filename).read_bytes())
    modules = [function.__module__]
    for name in modules:
        source, imports = _source_and_imports(name)
        digest.update(source.encode())
        modules.extend(new for new in dict.fromkeys(imports) if new not in modules)
    return digest.hexdigest()
