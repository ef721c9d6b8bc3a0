"""Inside a kernel, a named tuple is handed on by its address.

numba would hand on every word of it. The tables and the scratch space are some 700 words, and spelling those out at
each call makes far more code to compile than the arithmetic does.
"""

from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

_ALIGNMENT = 8  # bytes, which is the most that an array's description or a number needs


class Reference(types.Type):
    """The type of a named tuple's address. Its fields are read by name, as the tuple's own are."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"&{target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target


@register_model(Reference)
class _Model(models.PrimitiveModel):
    """A plain address. With the tuple's layout as its type, every use of it would spell that out again."""

    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


@cache
def _layout(kind: Any) -> tuple[list[int], int]:
    """Return where each field of a tuple starts, and the size of the whole, in bytes."""
    starts, size = [], 0
    for field in kind:
        starts.append(size)
        size += -(-_size(field) // _ALIGNMENT) * _ALIGNMENT
    return starts, size


def _size(kind: Any) -> int:
    context = cpu_target.target_context
    return _layout(kind)[1] if _is_tuple(kind) else context.get_abi_sizeof(context.get_value_type(kind))


def _is_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple)


def _field(context: Any, builder: Any, kind: Any, address: Any, place: int) -> Any:
    """Return the address of a field, ready to load from unless the field is a tuple itself."""
    start = builder.gep(address, [cgutils.intp_t(_layout(kind)[0][place])], inbounds=True)
    return start if _is_tuple(kind[place]) else builder.bitcast(start, context.get_value_type(kind[place]).as_pointer())


def _on_stack(builder: Any, kind: Any) -> Any:
    words = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(8 * _ALIGNMENT), _size(kind) // _ALIGNMENT))
    return builder.bitcast(words, cgutils.voidptr_t)


def as_passed(kind: Any) -> Any:
    """Return the type in which a function receives a value of this type."""
    return Reference(kind) if _is_tuple(kind) else types.unliteral(kind)


def passed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return the value as a function receives it."""
    if not _is_tuple(kind):
        return value
    address = _on_stack(builder, kind)
    _store(context, builder, kind, value, address)
    return address


def _store(context: Any, builder: Any, kind: Any, value: Any, address: Any) -> None:
    if not _is_tuple(kind):
        builder.store(value, address)
        return
    for place, field in enumerate(kind):
        at = _field(context, builder, kind, address, place)
        _store(context, builder, field, builder.extract_value(value, place), at)


def mark_unchanging(context: Any, function: Any, kinds: tuple[Any, ...]) -> None:
    """Tell LLVM that no store changes a tuple, and that any field may be read early, so that no loop reads it again."""
    arguments = context.call_conv.get_arguments(function)
    for place, kind in enumerate(kinds):
        if isinstance(kind, Reference):
            argument = arguments[len(context.get_arg_packer(kinds[:place]).argument_types)]
            argument.add_attribute("noalias")
            argument.attributes.dereferenceable = _size(kind.target)
            argument.attributes.align = _ALIGNMENT


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        fields = kind.target.fields
        return as_passed(kind.target[fields.index(name)]) if name in fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, value: Any, name: str) -> Any:
    place = kind.target.fields.index(name)
    address = _field(context, builder, kind.target, value, place)
    return address if _is_tuple(kind.target[place]) else builder.load(address)


@unbox(Reference)
def _from_python(kind: Reference, given: Any, c: Any) -> Any:
    """Lay the tuple out on the stack. Its arrays are only borrowed, so this is for kernels that allocate nothing."""
    address = _on_stack(c.builder, kind.target)
    failed = _fill(c, kind.target, given, address)
    with cgutils.if_unlikely(c.builder, failed):
        c.pyapi.err_set_string("PyExc_TypeError", f"a field of {kind.name[1:]} is not of the type that was compiled")
    return NativeValue(address, is_error=failed)


def _fill(c: Any, kind: Any, given: Any, address: Any) -> Any:
    """Write a Python object at the address, and return whether that failed."""
    if isinstance(kind, types.Array):
        status = c.pyapi.numba_array_adaptor(given, c.builder.bitcast(address, cgutils.voidptr_t))
        return cgutils.is_not_null(c.builder, status)
    if not _is_tuple(kind):
        native = c.unbox(kind, given)
        c.builder.store(native.value, address)
        return native.is_error
    failed = cgutils.false_bit
    for place, field in enumerate(kind):
        item, at = c.pyapi.tuple_getitem(given, place), _field(c.context, c.builder, kind, address, place)
        failed = c.builder.or_(failed, _fill(c, field, item, at))
    return failed
