"""Arithmetic on the roots of a polynomial at once, in the processor's vector lanes.

`four`, `five` and `ten` load the roots, and the result is used as a small NumPy array would be. In
plain Python it is one. In compiled code it is an LLVM vector of the real parts and another of the
imaginary parts, which stay in registers: numba would otherwise allocate an array for each step.
"""

# numba's own annotations do not cover its extension interface.
# mypy: disable-error-code="arg-type, call-arg"
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, overload_attribute, overload_method
from numba.extending import register_model as _register_model

from mlorbit.base.compiled import INLINED

Lanes = Any  # real or complex
_INDEX, _DOUBLE = ir.IntType(32), ir.DoubleType()
_FUSED = ("contract",)


class _LanesType(types.Type):
    def __init__(self, count: int, is_complex: bool) -> None:
        self.count, self.is_complex = count, is_complex
        super().__init__(f"Lanes({count}, {is_complex})")


@_register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        vector = ir.VectorType(_DOUBLE, kind.count)
        super().__init__(manager, kind, ir.LiteralStructType([vector] * (1 + kind.is_complex)))


def _is_complex(kind: Any) -> bool:
    return kind.is_complex if isinstance(kind, _LanesType) else isinstance(kind, types.Complex)


def _vector(builder: Any, numbers: list[Any]) -> Any:
    out = ir.Constant(ir.VectorType(_DOUBLE, len(numbers)), None)
    for index, number in enumerate(numbers):
        out = builder.insert_element(out, number, _INDEX(index))
    return out


def _parts(context: Any, builder: Any, value: Any, kind: Any, count: int) -> list[Any]:
    """Return the vector of the real parts, and any of the imaginary ones. A scalar is repeated."""
    if isinstance(kind, _LanesType) or _is_complex(kind):
        parts = [builder.extract_value(value, k) for k in range(1 + _is_complex(kind))]
    else:
        parts = [context.cast(builder, value, kind, types.float64)]
    return [x if isinstance(kind, _LanesType) else _vector(builder, [x] * count) for x in parts]


def _elementwise(emit: Callable[..., list[Any]], is_complex: Callable[..., bool]) -> Any:
    """Make a compiled function of two arguments, of which at least one is lanes.

    `emit` takes the builder and the parts of each argument, and returns the parts of the result.
    """

    @intrinsic
    def function(_: Any, a: Any, b: Any) -> Any:
        count = next(x.count for x in (a, b) if isinstance(x, _LanesType))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            parts = [_parts(context, builder, *pair, count) for pair in pairs]
            return cgutils.make_anonymous_struct(builder, emit(builder, *parts))

        return _LanesType(count, is_complex(map(_is_complex, (a, b))))(a, b), generate

    return function


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    both = [builder.fadd(x, y, flags=_FUSED) for x, y in zip(a, b, strict=False)]
    return both + a[len(both) :] + b[len(both) :]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(x) for x in b])


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FUSED) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return _add(builder, terms[:2], [builder.fneg(terms[3]), terms[2]])


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    if len(b) == 1:
        return [builder.fdiv(x, b[0]) for x in a]
    (norm,) = _add(builder, *(_multiply(builder, [x], [x]) for x in b))
    scale = builder.fdiv(ir.Constant(norm.type, [1.0] * norm.type.count), norm)
    return _multiply(builder, _multiply(builder, a, _conjugate(builder, b)), [scale])


def _conjugate(builder: Any, a: list[Any], _: Any = None) -> list[Any]:
    return [a[0], builder.fneg(a[1])]


def _lesser(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.select(builder.fcmp_ordered("<", a[0], b[0]), a[0], b[0])]


def _square_root(builder: Any, a: list[Any], _: Any) -> list[Any]:
    kind = a[0].type
    name = f"llvm.sqrt.v{kind.count}f64"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
    return [builder.call(function, a)]


def _never(_: Any) -> bool:
    return False


def _compiles_as(function: Any, implementation: Any) -> None:
    """Give a function of two arguments this meaning in compiled code, if either is lanes."""

    @overload(function, jit_options=INLINED)
    def _choose(a, b):  # type: ignore[no-untyped-def]
        if isinstance(a, _LanesType) or isinstance(b, _LanesType):
            return lambda a, b: implementation(a, b)
        return None


def lesser(a: Lanes, b: Lanes) -> Lanes:
    """Return the lesser of two real numbers in each lane."""
    return np.where(a < b, a, b)


for _function, _emit in (
    (operator.add, _add),
    (operator.sub, _subtract),
    (operator.mul, _multiply),
    (operator.truediv, _divide),
    (lesser, _lesser),
):
    _compiles_as(_function, _elementwise(_emit, any))

_real = _elementwise(lambda _, a, b: a[:1], _never)
_imaginary = _elementwise(lambda _, a, b: a[1:], _never)
_conjugated, _root = _elementwise(_conjugate, any), _elementwise(_square_root, _never)
overload_attribute(_LanesType, "real", jit_options=INLINED)(lambda z: lambda z: _real(z, 0))
overload_attribute(_LanesType, "imag", jit_options=INLINED)(lambda z: lambda z: _imaginary(z, 0))
overload_method(_LanesType, "conjugate", jit_options=INLINED)(lambda z: lambda z: _conjugated(z, 0))


def square_root(x: Lanes) -> Lanes:
    """Return the square root of a real number in each lane."""
    return np.sqrt(x)


overload(square_root, jit_options=INLINED)(lambda x: lambda x: _root(x, 0))


@intrinsic
def _lane(_: Any, z: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _parts(context, builder, values[0], z, z.count)
        found = [builder.extract_element(x, values[1]) for x in parts]
        return cgutils.make_anonymous_struct(builder, found) if z.is_complex else found[0]

    return (types.complex128 if z.is_complex else types.float64)(z, index), generate


_compiles_as(operator.getitem, _lane)


def rolled(z: Lanes, by: int) -> Lanes:
    """Return the lanes shifted as by `np.roll`. `by` must be written as a number."""
    return np.roll(z, by)


@overload(rolled, jit_options=INLINED, prefer_literal=True)
def _rolled(z, by):  # type: ignore[no-untyped-def]
    order = ir.Constant(
        ir.VectorType(_INDEX, z.count), np.roll(range(z.count), by.literal_value).tolist()
    )
    shift = _elementwise(
        lambda builder, a, _: [builder.shuffle_vector(x, x, order) for x in a], any
    )
    return lambda z, by: shift(z, 0)


def _loader(count: int) -> Callable[[np.ndarray], Lanes]:
    def load(roots: np.ndarray) -> Lanes:
        """Return the first few of a contiguous array of complex numbers, as lanes."""
        return roots[:count].copy()

    @intrinsic
    def compiled(_: Any, roots: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = context.make_array(roots)(context, builder, values[0]).data
            parts = [
                _vector(builder, [builder.load(cgutils.gep(builder, data, k, part)) for k in lanes])
                for part, lanes in enumerate([range(count)] * 2)
            ]
            return cgutils.make_anonymous_struct(builder, parts)

        is_valid = roots.layout == "C" and roots.dtype == types.complex128
        return (_LanesType(count, True)(roots), generate) if is_valid else None

    overload(load, jit_options=INLINED)(lambda roots: lambda roots: compiled(roots))
    return load


four, five, ten = _loader(4), _loader(5), _loader(10)
