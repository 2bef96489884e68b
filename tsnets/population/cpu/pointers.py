"""Raw memory for kernels. They are plain C functions of one pointer, so that any thread pool can run them."""

from typing import Any

from numba.core import types
from numba.extending import intrinsic


@intrinsic
def numbers_at(context: Any, address: Any, like: Any) -> Any:
    """An address as a pointer of the same type as `like`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], values[1].type)

    return like(types.int64, like), emit


@intrinsic
def advance(context: Any, pointer: Any, count: Any) -> Any:
    """The pointer to `count` elements further on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(values[0], [values[1]])

    return pointer(pointer, types.int64), emit


@intrinsic
def integers_at(context: Any, address: Any) -> Any:
    """An address as a pointer to 64-bit integers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], values[0].type.as_pointer())

    return types.CPointer(types.int64)(types.int64), emit


@intrinsic
def record(context: Any, pointer: Any, row: Any, kind: Any) -> Any:
    """Read one row of a table as `kind`, a named tuple of 64-bit integers."""
    result = types.NamedUniTuple(types.int64, len(kind.instance_class._fields), kind.instance_class)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = builder.bitcast(values[0], context.get_value_type(result).as_pointer())
        return builder.load(builder.gep(table, [values[1]]))

    return result(pointer, types.int64, kind), emit


@intrinsic
def take_number(context: Any, pointer: Any, index: Any) -> Any:
    """Return a 64-bit counter's value and raise it by one, atomically."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integer = values[1].type
        counter = builder.gep(builder.bitcast(values[0], integer.as_pointer()), [values[1]])
        return builder.atomic_rmw("add", counter, integer(1), "monotonic")

    return types.int64(pointer, types.int64), emit
