"""Lets one kernel call another through its address.

A direct call makes numba compile the called kernel again, as a part of its caller. With an
indirect call each is compiled once, whichever callers there are.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from streamecg.dsp.jit import dispatcher_of


def address_of(kernel: Callable[..., None], *arguments: Any) -> int:
    """Compiles or loads a kernel for the types of these arguments, and returns its address.

    The address holds only in this process.
    """
    return _address(kernel, tuple(map(typeof, arguments)))


@cache  # so that a second call never waits for a thread that is compiling
def _address(kernel: Callable[..., None], argument_types: tuple[Any, ...]) -> int:
    dispatcher = dispatcher_of(kernel)
    dispatcher.compile(argument_types)
    compiled = dispatcher.overloads[argument_types]
    if compiled.signature.return_type != types.none:
        raise TypeError(f"{kernel.__name__} returns a value, so it cannot be called indirectly.")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call_at(typing_context: Any, address: Any, leading: Any, choices: Any, index: Any) -> Any:
    """In a kernel, calls the kernel at ``address`` with the arguments ``(*leading, *choices[index])``.

    Unlike plain indexing, this works on tuples of different types. The arguments must have exactly
    the types that ``address_of`` was given.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        pointer, first_values, chosen_index = (
            values[0],
            cgutils.unpack_tuple(builder, values[1]),
            values[3],
        )
        for place, choice in enumerate(cgutils.unpack_tuple(builder, values[2])):
            with builder.if_then(builder.icmp_signed("==", chosen_index, chosen_index.type(place))):
                argument_types = (*leading, *choices[place])
                function_type = convention.get_function_type(types.none, argument_types)
                status, _ = convention.call_function(
                    builder,
                    builder.inttoptr(pointer, function_type.as_pointer()),
                    types.none,
                    argument_types,
                    [*first_values, *cgutils.unpack_tuple(builder, choice)],
                )
                with cgutils.if_unlikely(builder, status.is_error):
                    convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, leading, choices, index), generate


call_at: Any = intrinsic(_call_at)
