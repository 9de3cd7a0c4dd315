"""liblsl's own functions, for a kernel to call.

They are bound by name. A ctypes pointer in a kernel would keep numba from caching it.
"""

import ctypes
from functools import cache
from typing import Any

from llvmlite import binding
from numba import types

from streamecg.io.lsl.library import pylsl

_ADDRESS, _COUNT = types.uintp, types.uint64
# (inlet, values, stamps, room for values, room for stamps, timeout, error) to the number of values.
# That is a C long, which has only 32 bits on Windows.
pull_chunk: Any = types.ExternalFunction(
    "lsl_pull_chunk_d",
    types.uint32(_ADDRESS, _ADDRESS, _ADDRESS, _COUNT, _COUNT, types.float64, _ADDRESS),
)
# (outlet, values, their number, stamps, whether to send at once)
push_chunk: Any = types.ExternalFunction(
    "lsl_push_chunk_dtnp", types.int32(_ADDRESS, _ADDRESS, _COUNT, _ADDRESS, types.int32)
)
local_clock: Any = types.ExternalFunction("lsl_local_clock", types.float64())


@cache
def bind() -> None:
    """Must come before a kernel that calls them is compiled or loaded."""
    library = pylsl().lib.lib
    for function in (pull_chunk, push_chunk, local_clock):
        address = ctypes.cast(library[function.symbol], ctypes.c_void_p).value
        binding.add_symbol(function.symbol, address)
