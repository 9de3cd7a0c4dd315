"""Vector-matrix products for weights that are read again for every frame.

Such a product waits on the cache, not on arithmetic. So two rows share each 32-bit word, as
bfloat16, and 32 columns at a time are summed in registers, which LLVM does not do unasked.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel

LANES = 32


def pack(matrix: Array) -> Array:
    """(rows, columns) to (columns / 32, rows / 2, 32), each weight within 0.4%."""
    halves = (np.ascontiguousarray(matrix, np.float32).view(np.uint32) + 0x8000) >> 16
    words = halves[::2] << 16 | halves[1::2]
    return np.ascontiguousarray(words.reshape(len(words), -1, LANES).swapaxes(0, 1))


@intrinsic
def _add_block(typing: Any, total: Any, x: Any, words: Any) -> Any:
    """``total[:32] += x @ unpacked(words)``, for contiguous arrays."""
    if {total.layout, x.layout, words.layout} != {"C"}:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        total, x, words = (
            context.make_array(t)(context, builder, v) for t, v in zip(signature.args, values)
        )
        floats, integers = (
            ir.VectorType(ir.FloatType(), LANES),
            ir.VectorType(ir.IntType(32), LANES),
        )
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
def add_product(total: Array, x: Array, packed: Array, first_row: int) -> None:
    """``total += x @ matrix[first_row : first_row + len(x)]``; both numbers must be even."""
    for block in range(len(packed)):
        _add_block(total[block * LANES :], x, packed[block][first_row // 2 :])  # type: ignore[call-arg]
