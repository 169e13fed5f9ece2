"""What makes the first run shorter, but changes numba and LLVM for the whole process."""

import importlib
import sys
from functools import cache
from typing import Any, cast

import llvmlite.binding

_SHORT_LOOPS = (
    "-force-vector-interleave=1", "-unroll-runtime=false", "-enable-epilogue-vectorization=false",
)  # fmt: skip
_NEWEST_KNOWN_LLVM = 22
_BLAS = "scipy.linalg.cython_blas"


@cache
def take_shortcuts() -> None:
    _do_without_blas()
    # Unrolling vector loops costs a quarter of the compile, and gains no speed.
    # LLVM exits on an option that it does not know, so a newer one is left as it is.
    if llvmlite.binding.llvm_version_info[0] <= _NEWEST_KNOWN_LLVM:
        for option in _SHORT_LOOPS:
            llvmlite.binding.set_option("polygeno", option)


def _do_without_blas() -> None:
    """numba would import most of scipy to look for one, and no kernel uses it."""
    if _BLAS not in sys.modules:
        sys.modules[_BLAS] = cast(Any, None)
        try:
            importlib.import_module("numba.np.arraymath")
        except ImportError:
            pass  # numba has moved it, and the run is only slower
        finally:
            del sys.modules[_BLAS]
