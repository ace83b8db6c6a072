"""What compiled kernels share: their decorator, array types, and an exp and log that vectorise.

The C library's exp and log are called one value at a time. These are plain arithmetic, so the
compiler runs them on whole vector registers. Both are accurate to about two float32 roundings.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, is_jitted

f32 = np.float32
_FAST = {"contract", "nsz", "nnan", "ninf"}


def reads(dtype: str, ndim: int = 1) -> Any:
    return types.Array(getattr(types, dtype), ndim, "C", readonly=True)


def writes(dtype: str, ndim: int = 1) -> Any:
    return types.Array(getattr(types, dtype), ndim, "C")


@dataclass
class Kernel:
    """Compiled, or read from the cache on disk, when it is first called. A process that only plans never pays that."""

    function: Any
    argument_types: tuple[Any, ...]
    fastmath: set[str]

    @cached_property
    def compiled(self) -> Any:
        """The kernels that it calls are loaded first, as they are when it is compiled.

        Or it would use its own copies of them, which add in another order, and last digits would differ by process.
        """
        for name in self.function.__code__.co_names:
            if isinstance(callee := self.function.__globals__.get(name), Kernel):
                callee.compiled  # noqa: B018
        # numba notices a change in the kernel's own file alone, but names its cached files after the function.
        self.function.__qualname__ = f"{self.function.__name__}_{self.digest}"
        compiler = numba.njit(
            [self.argument_types], cache=True, nogil=True, fastmath=self.fastmath, error_model="numpy"
        )
        return compiler(self.function)

    @cached_property
    def digest(self) -> str:
        """A hash of all that goes into its machine code: its options, constants and callees, and theirs in turn."""
        options = (self.argument_types, sorted(self.fastmath), np.__version__, Path(__file__).read_bytes())
        ingredients = (options, *_function_ingredients(self.function, set()))
        return hashlib.sha256(repr(ingredients).encode()).hexdigest()[:16]

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """Lets one kernel call another."""
        return numba.typeof(self.compiled)


def _function_ingredients(function: Any, visited: set[Any]) -> Iterator[Any]:
    """Its bytecode, and the value of every name that it takes from outside itself."""
    if function in visited:
        return
    visited.add(function)
    codes = list(_nested_codes(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    for code in codes:
        yield code.co_code, code.co_names, [value for value in code.co_consts if not isinstance(value, CodeType)]
    outside_values = [function.__globals__[name] for name in names if name in function.__globals__]
    outside_values += [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _value_ingredients((*outside_values, function.__defaults__), names, visited)


def _nested_codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_codes(constant)


def _value_ingredients(value: Any, attribute_names: list[str], visited: set[Any]) -> Iterator[Any]:
    """What numba freezes of a value, in a form that is the same in every process."""
    if isinstance(value, Kernel):
        yield value.digest
    elif is_jitted(value):
        yield from _function_ingredients(value.py_func, visited)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value not in (np, numba):  # their versions stand for them
            attributes = tuple(vars(value)[name] for name in attribute_names if name in vars(value))
            yield from _value_ingredients(attributes, attribute_names, visited)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", ())
        for item in value:
            yield from _value_ingredients(item, attribute_names, visited)
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype.str, value.shape, value.tobytes()
    else:
        yield getattr(value, "__qualname__", value)  # a library's function is printed with its address


_KERNELS: list[Kernel] = []


def load_kernels() -> None:
    """All those of the modules imported so far."""
    for declared in _KERNELS:
        declared.compiled  # noqa: B018


def kernel(*arguments: Any, sums: bool = False, like_numpy: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile for these argument types.

    `sums` lets loops add in any order. `like_numpy` rounds each product before it is added, as NumPy does.
    """
    flags = _FAST | {"reassoc"} if sums else _FAST - {"contract"} if like_numpy else _FAST

    def declare(function: Callable[..., Any]) -> Kernel:
        _KERNELS.append(Kernel(function, arguments, flags))
        return _KERNELS[-1]

    return declare


scalar: Any = numba.njit(fastmath=_FAST, error_model="numpy", forceinline=True)
"""A function of numbers for use inside kernels."""


def _reinterpret(target: Any) -> Any:
    def typer(context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(value), generate

    return intrinsic(typer)


_bits = _reinterpret(types.int32)
_float = _reinterpret(types.float32)


@scalar
def exp32(x: Any) -> Any:
    """e^x in float32, with x held to ±80."""
    x = min(max(x, f32(-80)), f32(80))
    power = np.floor(x * f32(1.4426950408889634) + f32(0.5))
    r = x - power * f32(0.693359375) + power * f32(2.12194440e-4)
    tail = f32(1 / 24) + r * (f32(1 / 120) + r * (f32(1 / 720) + r * f32(1 / 5040)))
    series = f32(1) + r * (f32(1) + r * (f32(0.5) + r * (f32(1 / 6) + r * tail)))
    return series * _float(np.int32((np.int32(power) + 127) << 23))


@scalar
def log32(x: Any) -> Any:
    """The natural logarithm of a positive, normal float32."""
    power = np.int32(_bits(x) - 0x3F3504F3) >> 23
    mantissa = _float(np.int32(_bits(x) - (power << 23)))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    z = s * s
    series = f32(2) + z * (f32(2 / 3) + z * (f32(2 / 5) + z * (f32(2 / 7) + z * f32(2 / 9))))
    return f32(np.int32(power)) * f32(0.6931471805599453) + s * series


@scalar
def power_of_two_below(x: Any) -> Any:
    """The greatest one that does not exceed a positive, normal float32."""
    return _float(np.int32(_bits(x) & 0x7F800000))
