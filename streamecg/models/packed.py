"""Vector-matrix products for weights that are read again for every frame.

Such a product waits on the cache, not on arithmetic. So two rows share each 32-bit word, as
bfloat16, and the columns are stored in blocks of 32.
"""

import warnings
from collections.abc import Callable

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel

LANES = 32
_HIGH_HALF = np.uint32(0xFFFF0000)
Product = Callable[[Array, Array, Array], None]


def pack(matrix: Array) -> Array:
    """Packs (..., rows, columns) into (..., columns / 32, rows / 2, 32), with each weight within 0.4%."""
    halves = (np.ascontiguousarray(matrix, np.float32).view(np.uint32) + 0x8000) >> 16
    words = halves[..., ::2, :] << 16 | halves[..., 1::2, :]
    return np.ascontiguousarray(words.reshape(*words.shape[:-1], -1, LANES).swapaxes(-3, -2))


@inner_kernel
def add_block_plain(total: Array, x: Array, words: Array) -> None:
    """Adds ``x @ unpacked(words)`` to ``total[:32]``, for one block of a packed matrix."""
    for pair in range(len(x) // 2):
        for lane in range(LANES):
            even_row = np.uint32(words[pair, lane] & _HIGH_HALF).view(np.float32)
            odd_row = np.uint32(words[pair, lane] << 16).view(np.float32)
            total[lane] += x[2 * pair] * even_row + x[2 * pair + 1] * odd_row


def choose_block_kernel() -> Product:
    """Returns the LLVM kernel if it builds with this numba and gives right sums, or else the plain one."""
    try:
        from streamecg.models.packed_llvm import add_block, call_add_block

        matrix = np.arange(4 * LANES, dtype=np.float32).reshape(4, LANES)
        x = np.array([1, -2, 3, 5], np.float32)
        total = np.ones(LANES, np.float32)
        call_add_block(total, x, pack(matrix)[0])
        if not np.array_equal(total, 1 + x @ matrix):
            raise ArithmeticError("it gives wrong sums")
    except Exception as error:  # changed internals may raise anything
        warnings.warn(
            f"streamecg's fastest kernel does not work with this numba ({type(error).__name__}), "
            "so beats are found more slowly. Upgrade streamecg.",
            stacklevel=1,
        )
        return add_block_plain
    return add_block  # type: ignore[return-value]


add_block = choose_block_kernel()
