"""Four doubles as one value in compiled code, since Numba will not vectorise so short a loop.

The operations are LLVM's own, so they run on any processor. Offsets count in fours, unchecked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 4
VECTOR = ir.VectorType(ir.DoubleType(), LANES)

Intrinsic = tuple[Any, Callable[..., Any]]
operation: Callable[[Callable[..., Intrinsic]], Callable[..., Any]] = intrinsic


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(Lanes)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, VECTOR.as_pointer()), [arguments[1]])


@operation
def load(_: Any, array: Any, offset: Any) -> Intrinsic:
    """Four neighbours in a contiguous array of doubles."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return Lanes()(array, types.intp), emit


@operation
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Intrinsic:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), emit


@operation
def spread(_: Any, number: Any) -> Intrinsic:
    """The same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = VECTOR(None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, arguments[0], cgutils.int32_t(lane))
        return vector

    return Lanes()(types.float64), emit


@operation
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Intrinsic:
    """a * b + c in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(VECTOR, [VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, arguments)

    return Lanes()(a, b, c), emit
