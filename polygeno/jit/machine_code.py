"""A kernel's machine code, and how it is loaded and called."""

import ctypes
import pickle
import struct
from typing import Any, NamedTuple

import llvmlite.binding as llvm

# It takes the words of the arguments, and room for two more. It returns 0 and leaves the result in
# the first of those, or else it leaves the address and the size of a pickled exception.
ENTRY = "polygeno_kernel"
_Outcome = ctypes.c_int64 * 2
_Entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, _Outcome)


class MachineCode(NamedTuple):
    object_file: bytes
    calls: tuple[str, ...]  # functions of the process; LLVM adds some of the C library's
    result_format: str  # for `struct`

    def can_be_loaded(self) -> bool:
        """LLVM aborts for want of one of the `calls`, such as a helper that comes with numba."""
        process = ctypes.CDLL(None)
        return all(hasattr(process, name) or llvm.address_of_symbol(name) for name in self.calls)


class LoadedCode:
    def __init__(self, code: MachineCode) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine()
        # The engine owns the memory that the code is in.
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
        self._engine.finalize_object()
        self._entry = _Entry(self._engine.get_function_address(ENTRY))
        self._result_format = code.result_format

    def __call__(self, words: bytes) -> Any:
        outcome = _Outcome()
        if self._entry(words, outcome):
            kind, arguments, *_ = pickle.loads(ctypes.string_at(*outcome))
            raise kind(*arguments or ())
        return struct.unpack_from(self._result_format, outcome)[0]


def this_cpu() -> tuple[str, ...]:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features
