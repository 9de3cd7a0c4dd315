"""Writes ``packed.add_block_plain`` in LLVM's own terms, so that 32 columns are summed in registers.

It relies on numba's internals; ``packed`` falls back to the plain kernel if they change.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel

LANES = 32


@intrinsic
def add_block(typing: Any, total: Any, x: Any, words: Any) -> Any:
    """Adds ``x @ unpacked(words)`` to ``total[:32]``, for contiguous arrays."""
    if {total.layout, x.layout, words.layout} != {"C"}:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        total, x, words = (
            context.make_array(t)(context, builder, v) for t, v in zip(signature.args, values)
        )
        floats = ir.VectorType(ir.FloatType(), LANES)
        integers = ir.VectorType(ir.IntType(32), LANES)
        target = builder.bitcast(total.data, floats.as_pointer())
        starts = builder.load(target, align=4), floats([0.0] * LANES)
        sums = [cgutils.alloca_once_value(builder, start) for start in starts]
        index = x.nitems.type
        with cgutils.for_range(builder, builder.lshr(x.nitems, index(1))) as loop:
            place = builder.gep(builder.bitcast(words.data, integers.as_pointer()), [loop.index])
            word = builder.load(place, align=4)
            rows = (
                builder.and_(word, integers([-65536] * LANES)),
                builder.shl(word, integers([16] * LANES)),
            )
            for odd, (row, kept) in enumerate(zip(rows, sums)):
                at = builder.add(builder.shl(loop.index, index(1)), index(odd))
                first = builder.insert_element(
                    floats(None), builder.load(builder.gep(x.data, [at])), index(0)
                )
                factor = builder.shuffle_vector(first, first, integers([0] * LANES))
                product = builder.fmul(factor, builder.bitcast(row, floats), flags=("contract",))
                builder.store(builder.fadd(builder.load(kept), product, flags=("contract",)), kept)
        builder.store(builder.fadd(*map(builder.load, sums)), target, align=4)

    return types.void(total, x, words), generate


@inner_kernel
def call_add_block(total: Array, x: Array, words: Array) -> None:
    """Lets Python call ``add_block``, as an intrinsic can be called only from a kernel."""
    add_block(total, x, words)  # type: ignore[call-arg]
