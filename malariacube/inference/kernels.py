"""What compiled kernels share: their decorator, array types, and an exp and log that vectorise.

The C library's exp and log are called one value at a time. These are plain arithmetic, so the
compiler runs them on whole vector registers. Both are accurate to about two float32 roundings.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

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
    compiler: Callable[[Any], Any]

    @cached_property
    def compiled(self) -> Any:
        """The kernels that it calls are loaded first, as they are when it is compiled.

        Or it would use its own copies of them, which add in another order, and last digits would differ by process.
        """
        for name in self.function.__code__.co_names:
            if isinstance(called := self.function.__globals__.get(name), Kernel):
                called.compiled  # noqa: B018
        return self.compiler(self.function)

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """Lets one kernel call another."""
        return numba.typeof(self.compiled)


_KERNELS: list[Kernel] = []


def load_kernels() -> None:
    """All those of the modules imported so far."""
    for each in _KERNELS:
        each.compiled  # noqa: B018


def kernel(*arguments: Any, sums: bool = False, like_numpy: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile for these argument types.

    `sums` lets loops add in any order. `like_numpy` rounds each product before it is added, as NumPy does.
    """
    flags = _FAST | {"reassoc"} if sums else _FAST - {"contract"} if like_numpy else _FAST
    compiler = numba.njit([arguments], cache=True, nogil=True, fastmath=flags, error_model="numpy")

    def declare(function: Callable[..., Any]) -> Kernel:
        _KERNELS.append(Kernel(function, compiler))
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
