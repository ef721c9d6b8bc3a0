"""Eight doubles as one numba value, so that a kernel works on eight plans with each instruction.

Plain loops over plans vectorise poorly, because LLVM cannot rule out that two rows of an array overlap.
LLVM splits these vectors to fit whatever processor it finds.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from harness.model.arrays import Array
from harness.solvers.jit import inner

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
Lanes: TypeAlias = Annotated[Any, _LANES]


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def rows(count: int) -> Array:
    """Zeroed [count, 2, WIDTH] storage for real and imaginary parts, aligned to cache lines."""
    flat = np.zeros(count * 2 * WIDTH + 8)
    start = -flat.ctypes.data % 64 // 8
    return flat[start : start + count * 2 * WIDTH].reshape(count, 2, WIDTH)


def _start(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(context.make_array(signature.args[0])(context, builder, args[0]).data, _VECTOR.as_pointer())


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row, part = (context.cast(builder, args[k], signature.args[k], types.intp) for k in (1, 2))
    offset = builder.add(builder.mul(row, row.type(2 * WIDTH)), builder.mul(part, part.type(WIDTH)))
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any, part: Any) -> Any:
    """array[row, part, :]"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=_VECTOR)

    return _LANES(array, row, part), emit


@intrinsic
def store(_: Any, array: Any, row: Any, part: Any, value: Any) -> Any:
    """array[row, part, :] = value"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args), align=8)

    return types.void(array, row, part, _LANES), emit


@intrinsic
def get(_: Any, array: Any) -> Any:
    """array[:], of an array with one value for each lane"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_start(context, builder, signature, args), align=8, typ=_VECTOR)

    return _LANES(array), emit


@intrinsic
def put(_: Any, array: Any, value: Any) -> Any:
    """array[:] = value"""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[1], _start(context, builder, signature, args), align=8)

    return types.void(array, _LANES), emit


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    """value[index]"""
    return types.float64(_LANES, types.intp), lambda _, builder, __, args: builder.extract_element(*args)


def _widened(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A plain number, repeated across the lanes."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lanewise(build: Callable[..., Any], *kinds: Any) -> Any:
    """An operation on lanes, or on plain numbers as if they were."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(builder, *(_widened(context, builder, *given) for given in zip(args, signature.args, strict=True)))

    return _LANES(*kinds), emit


@intrinsic
def spread(_: Any, number: Any) -> Any:
    return _lanewise(lambda _, x: x, number)


def _root(builder: Any, x: Any, suffix: str) -> Any:
    kind = ir.FunctionType(x.type, [x.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}{suffix}"), [x])


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _lanewise(lambda builder, x: _root(builder, x, "f64"), value)


@intrinsic
def rough_inverse_root(_: Any, value: Any) -> Any:
    """1 / sqrt(value) in single precision, which is several times quicker."""

    def build(builder: Any, x: Any) -> Any:
        single = ir.VectorType(ir.FloatType(), WIDTH)
        root = _root(builder, builder.fptrunc(x, single), "f32")
        return builder.fpext(builder.fdiv(single([1.0] * WIDTH), root), _VECTOR)

    return _lanewise(build, value)


@intrinsic
def if_at_most(_: Any, value: Any, bound: Any, then: Any, otherwise: Any) -> Any:
    """then if value <= bound else otherwise"""

    def build(builder: Any, x: Any, limit: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", x, limit), a, b)

    return _lanewise(build, value, bound, then, otherwise)


@intrinsic
def _if_below(_: Any, value: Any, bound: Any, then: Any, otherwise: Any) -> Any:
    """With < in place of <=, a maximum or a minimum is one instruction."""
    return _lanewise(
        lambda b, x, limit, *choices: b.select(b.fcmp_ordered("<", x, limit), *choices), value, bound, then, otherwise
    )


@intrinsic
def any_at_most(_: Any, value: Any, bound: Any) -> Any:
    """Whether value <= bound in some lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        limit = _widened(context, builder, args[1], signature.args[1])
        mask = builder.bitcast(builder.fcmp_ordered("<=", args[0], limit), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_LANES, bound), emit


def _define(operation: Any, instruction: str) -> None:
    """Give an operator its meaning for lanes, and for lanes with a plain number."""

    def build(builder: Any, x: Any, y: Any) -> Any:
        return getattr(builder, instruction)(x, y, flags=("contract",))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _lanewise(build, *signature.args)[1](context, builder, signature, args)

    type_callable(operation)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *kinds)(emit)


for _operations, _instruction in (
    ((operator.add, operator.iadd), "fadd"),
    ((operator.sub, operator.isub), "fsub"),
    ((operator.mul, operator.imul), "fmul"),
    ((operator.truediv,), "fdiv"),
):
    for _operation in _operations:
        _define(_operation, _instruction)


@inner
def larger(a: Lanes, b: Lanes) -> Lanes:
    return _if_below(a, b, b, a)


@inner
def smaller(a: Lanes, b: Lanes) -> Lanes:
    return _if_below(a, b, a, b)


@inner
def inverse_root(x: Lanes) -> Lanes:
    u = rough_inverse_root(x)
    return u * (1.5 - 0.5 * x * u * u)  # one Newton step: good to 1e-14


@inner
def quick_root(x: Lanes) -> Lanes:
    return x * inverse_root(x + 1e-30)
