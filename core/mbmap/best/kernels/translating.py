"""Has numba make a kernel into the C function that `machine_code` describes."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import islice
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.np.arrayobj import populate_array

from mbmap.best.kernels.machine_code import ENTRY, MAX_RESULTS, MachineCode

# Kernels allocate nothing, so they do without reference counts, which are slow to compile and run.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}
_IN_EVERY_PROCESS = {"fabs", "fmax", "fmin", "pow", "sqrt"}  # of the C library
_WORD = ir.IntType(64)
_NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64}


def translate(function: Callable[..., Any], kinds: Iterable[Any]) -> tuple[MachineCode, bool]:
    """Also says whether the code stands alone: if it calls into numba, it cannot be kept."""
    dispatcher, signature = _jit(function), tuple(_types(iter(kinds)))
    dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature]
    entry = _EntryBuilder(compiled)
    module = llvm.parse_assembly(dispatcher.inspect_llvm(signature))
    module.link_in(llvm.parse_assembly(str(entry.module)))
    needed = {own.name for own in module.functions if own.is_declaration} - _IN_EVERY_PROCESS
    stands_alone = all(name.startswith("llvm.") for name in needed)
    object_file = compiled.library.codegen._tm.emit_object(module)
    return MachineCode(entry.words, entry.results, object_file), stands_alone


@cache
def _jit(function: Callable[..., Any], inline: str = "never") -> Any:
    """Hand numba a copy of the function, in which the names of its callees mean compiled ones."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        callee = names.get(name)
        if isinstance(callee, FunctionType) and hasattr(callee, "inline"):
            names[name] = _jit(callee, callee.inline)
    return numba.njit(inline=inline, **_OPTIONS)(FunctionType(function.__code__, names))


def _types(kinds: Iterator[Any]) -> Iterator[Any]:
    for kind in kinds:
        if isinstance(kind, tuple):
            dtype, is_contiguous = kind
            yield types.Array(numba.from_dtype(dtype), 1, "C" if is_contiguous else "A")
        elif kind in _NUMBERS:
            yield _NUMBERS[kind]
        else:
            yield types.BaseTuple.from_types(list(islice(_types(kinds), len(kind._fields))), kind)


class _EntryBuilder:
    """Writes the entry, which makes the words into numba's values and calls the kernel."""

    def __init__(self, compiled: Any) -> None:
        self.words = self.results = "="
        self._context = context = compiled.target_context
        self.module = context.create_module(ENTRY)
        shape = ir.FunctionType(ir.IntType(32), [_WORD.as_pointer()] * 2)
        self._entry = ir.Function(self.module, shape, ENTRY)
        self._builder = builder = ir.IRBuilder(self._entry.append_basic_block())

        taken, given = compiled.signature.args, compiled.signature.return_type
        kernel_shape = context.call_conv.get_function_type(given, taken)
        kernel = ir.Function(self.module, kernel_shape, compiled.fndesc.mangled_name)
        arguments = [self._argument(own) for own in taken]
        status, result = context.call_conv.call_function(builder, kernel, given, taken, arguments)
        if isinstance(given, types.BaseTuple):
            assert len(given) <= MAX_RESULTS
            for place, own in enumerate(given):
                self._give(place, builder.extract_value(result, place), own)
        elif given != types.none:
            self._give(0, result, given)
        builder.ret(builder.zext(status.is_error, ir.IntType(32)))

    def _argument(self, own: Any) -> Any:
        context, builder = self._context, self._builder
        if isinstance(own, types.BaseTuple):
            return context.make_tuple(builder, own, [self._argument(field) for field in own])
        if not isinstance(own, types.Array):
            number = self._next_word(_word_type(own))
            return builder.trunc(number, ir.IntType(1)) if own == types.boolean else number
        address, length, stride = (self._next_word(types.int64) for _ in range(3))
        array = context.make_array(own)(context, builder)
        # Python is slow to tell where an array's data is. As in numpy's C macro PyArray_DATA, that
        # is the first field after the head that all objects have.
        field = builder.add(address, _WORD(object.__basicsize__))
        data = builder.load(builder.inttoptr(field, array.data.type.as_pointer()))
        itemsize = context.get_abi_sizeof(context.get_data_type(own.dtype))
        populate_array(array, data, [length], [stride], itemsize, meminfo=None)
        return array._getvalue()

    def _next_word(self, word: Any) -> Any:
        place = len(self.words) - 1
        self.words += "d" if word == types.float64 else "q"
        return self._builder.load(self._slot(self._entry.args[0], place, word))

    def _give(self, place: int, value: Any, own: Any) -> None:
        word = _word_type(own)
        self.results += "d" if word == types.float64 else "q"
        value = self._context.cast(self._builder, value, own, word)
        self._builder.store(value, self._slot(self._entry.args[1], place, word))

    def _slot(self, words: Any, place: int, word: Any) -> Any:
        pointer = self._context.get_value_type(word).as_pointer()
        return self._builder.bitcast(self._builder.gep(words, [_WORD(place)]), pointer)


def _word_type(number: Any) -> Any:
    return types.float64 if isinstance(number, types.Float) else types.int64
