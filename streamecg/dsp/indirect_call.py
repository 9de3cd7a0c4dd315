"""Lets one kernel call another through its address.

A direct call makes numba compile the called kernel again, as a part of its caller. With an
indirect call each is compiled once, whichever callers there are.
"""

from collections.abc import Callable
from typing import Any

from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from streamecg.dsp.jit import dispatcher_of


def address_of(kernel: Callable[..., None], *arguments: Any) -> int:
    """Compiles or loads a kernel for the types of these arguments, and returns its address.

    The address holds only in this process.
    """
    dispatcher, argument_types = dispatcher_of(kernel), tuple(map(typeof, arguments))
    dispatcher.compile(argument_types)
    compiled = dispatcher.overloads[argument_types]
    if compiled.signature.return_type != types.none:
        raise TypeError(f"{kernel.__name__} returns a value, so it cannot be called indirectly.")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    """In a kernel, calls the kernel at ``address`` with a tuple of ``arguments``.

    Their types must be exactly those that ``address_of`` was given.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, argument_types = context.call_conv, tuple(arguments)
        function_type = convention.get_function_type(types.none, argument_types)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        status, _ = convention.call_function(
            builder, function, types.none, argument_types, cgutils.unpack_tuple(builder, values[1])
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, arguments), generate


call_at: Any = intrinsic(_call_at)
