"""What the user is told while kernels compile."""


def compiling_text(done: int, total: int) -> str:
    return f"Compiling, on the first run only: {done} of {total} parts done"
