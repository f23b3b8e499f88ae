"""Loads and calls a kernel's machine code, with LLVM alone.

numba has a cache of its own, but importing numba and reading that takes longer than most searches.
So `translating` has numba make each kernel into a plain C function, which is all that is kept:

    int32 entry(int64 *words, int64 *results)

A number is one word. An array is three: the address of its object, its length and its stride. A
named tuple is its fields in turn. It returns 0 unless the kernel raised an error.
"""

import ctypes
import struct
from collections.abc import Callable, Iterable
from functools import cache
from hashlib import blake2b
from typing import Any, NamedTuple, Self

import numpy as np

ENTRY = "entry"
MAX_RESULTS = 4

_Entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.c_void_p)  # it lets go of the GIL
_Results = ctypes.c_int64 * MAX_RESULTS


def take_apart(arguments: Iterable[Any], kinds: list[Any], words: list[float]) -> None:
    """Add the arguments' words, and their kinds: all that the machine code takes for granted.

    A kind is bool, int or float; a named tuple's class, before its fields' kinds; or an array's
    dtype, and whether it is contiguous.
    """
    for value in arguments:
        kind: type = type(value)
        if kind is np.ndarray:
            [stride] = value.strides
            kinds.append((value.dtype, value.flags.contiguous))
            words += id(value), len(value), stride
        elif isinstance(value, tuple):
            kinds.append(kind)
            take_apart(value, kinds, words)
        else:
            kind = _number_kind(kind)
            kinds.append(kind)
            words.append(kind(value))


@cache
def _number_kind(kind: type) -> type:
    return {"b": bool, "i": int, "u": int, "f": float}[np.dtype(kind).kind]


class MachineCode(NamedTuple):
    """One kernel, for one list of kinds. Words and results are laid out in `struct`'s formats."""

    words: str
    results: str
    object_file: bytes

    def as_saved(self) -> bytes:
        data = f"{self.words} {self.results} ".encode() + self.object_file
        return blake2b(data).digest() + data

    @classmethod
    def from_saved(cls, saved: bytes) -> Self | None:
        """None if it is damaged, as by a power cut. LLVM would end the process."""
        digest, data = saved[: blake2b.MAX_DIGEST_SIZE], saved[blake2b.MAX_DIGEST_SIZE :]
        if blake2b(data).digest() != digest:
            return None
        words, results, object_file = data.split(b" ", 2)
        return cls(words.decode(), results.decode(), object_file)

    def load(self) -> Callable[[list[float]], Any]:
        """A function that takes the words, and returns what the kernel does."""
        llvm = _llvm()
        target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        engine = llvm.create_mcjit_compiler(empty := llvm.parse_assembly(""), target)
        engine.remove_module(empty)  # an engine must start with one, but is slow to compile it
        engine.add_object_file(llvm.ObjectFileRef.from_data(self.object_file))
        engine.finalize_object()
        entry: Any = _Entry(engine.get_function_address(ENTRY))
        entry.engine = engine  # which owns the memory that the code is in
        pack, unpack = struct.Struct(self.words).pack, struct.Struct(self.results).unpack_from

        def call(words: list[float]) -> Any:
            results = _Results()
            if entry(pack(*words), results):
                raise RuntimeError("a compiled kernel failed")
            found = unpack(results)
            return found[0] if len(found) == 1 else found or None

        return call


@cache
def processor() -> str:
    """What machine code is made for. A cache may be shared, or moved to another machine."""
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell, and so uses none
        features = ""
    return f"{llvm.get_process_triple()} {llvm.get_host_cpu_name()} {features}"


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm
