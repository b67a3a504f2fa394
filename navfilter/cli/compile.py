"""`navfilter compile`: fill the cache of compiled code ahead of the first run."""

import time

from navfilter.cli.console import announce_compilation, progress


def compile() -> None:
    """Compile the solvers now, so that no later run waits for it."""
    from navfilter.core.numerics.cache import folder_in_use
    from navfilter.live.compiling import compile_all

    began = time.monotonic()
    announce_compilation()
    with progress("Compiling") as report:
        compile_all(report)
    print(f"Ready after {time.monotonic() - began:.0f} s. The compiled code is in {folder_in_use()}")
