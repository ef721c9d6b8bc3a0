"""Inside a kernel, a named tuple is handed on by its address.

numba would hand on every word of it. The tables and the scratch space are some 700 words, and spelling those out at
each call makes far more code to compile than the arithmetic does.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox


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
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


def as_passed(kind: Any) -> Any:
    """Return the type in which a function receives a value of this type."""
    return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else types.unliteral(kind)


def passed(builder: Any, kind: Any, value: Any) -> Any:
    """Return the value as a function receives it."""
    return cgutils.alloca_once_value(builder, value) if isinstance(kind, types.BaseNamedTuple) else value


def mark_unchanging(context: Any, function: Any, kinds: tuple[Any, ...]) -> None:
    """Tell LLVM that no store changes a tuple, and that any field may be read early, so that no loop reads it again."""
    arguments = context.call_conv.get_arguments(function)
    for place, kind in enumerate(kinds):
        if isinstance(kind, Reference):
            argument = arguments[len(context.get_arg_packer(kinds[:place]).argument_types)]
            layout = context.get_value_type(kind.target)
            argument.add_attribute("noalias")
            argument.attributes.dereferenceable = context.get_abi_sizeof(layout)
            argument.attributes.align = context.get_abi_alignment(layout)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        fields = kind.target.fields
        return as_passed(kind.target[fields.index(name)]) if name in fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, value: Any, name: str) -> Any:
    place = kind.target.fields.index(name)
    address = cgutils.gep_inbounds(builder, value, 0, place)
    return address if isinstance(kind.target[place], types.BaseNamedTuple) else builder.load(address)


@unbox(Reference)
def _from_python(kind: Reference, given: Any, c: Any) -> Any:
    """Lay the tuple out on the stack. Its arrays are only borrowed, so this is for kernels that allocate nothing."""
    address = cgutils.alloca_once(c.builder, c.context.get_value_type(kind.target))
    failed = _fill(c, kind.target, given, address)
    with cgutils.if_unlikely(c.builder, failed):
        c.pyapi.err_set_string("PyExc_TypeError", f"a field of {kind.name[1:]} is not of the type that was compiled")
    return NativeValue(address, is_error=failed)


def _fill(c: Any, kind: Any, given: Any, address: Any) -> Any:
    """Write a Python object at the address, and return whether that failed."""
    if isinstance(kind, types.Array):
        status = c.pyapi.numba_array_adaptor(given, c.builder.bitcast(address, cgutils.voidptr_t))
        return cgutils.is_not_null(c.builder, status)
    if not isinstance(kind, types.BaseNamedTuple):
        native = c.unbox(kind, given)
        c.builder.store(native.value, address)
        return native.is_error
    failed = cgutils.false_bit
    for place, field in enumerate(kind):
        item, at = c.pyapi.tuple_getitem(given, place), cgutils.gep_inbounds(c.builder, address, 0, place)
        failed = c.builder.or_(failed, _fill(c, field, item, at))
    return failed
