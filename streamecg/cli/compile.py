"""``streamecg compile``: fills the kernel cache, so that no later run waits for the compiler."""

import click

from streamecg.core.errors import StreamEcgError
from streamecg.system.progress import print_compiling


@click.command("compile")
def command() -> None:
    """Compile the numerical kernels now, so that runs start quickly."""
    from streamecg.api.compiling import compile_everything, is_compiled
    from streamecg.dsp.kernel_cache import KernelCache, cache_folder, why_not_writable

    remedy = "Make that folder writable, or set NUMBA_CACHE_DIR to another folder."
    if (cause := why_not_writable()) and not is_compiled():
        raise StreamEcgError(f"Kernels cannot be kept in {cache_folder()}: {cause}. {remedy}")
    compile_everything(print_compiling)
    if KernelCache.unsaved:
        cause = why_not_writable() or "some of its folders cannot be written"
        raise StreamEcgError(
            f"Not every kernel could be kept in {cache_folder()}: {cause}. {remedy}"
        )
    click.echo(f"Every kernel is compiled, and kept in {cache_folder()}.")
