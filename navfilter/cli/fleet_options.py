"""Where `batch` and `montecarlo` run their work, and how they end."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from navfilter.cli.console import announce_compilation, fail, warn
from navfilter.cli.flag_groups import flag
from navfilter.core.errors import InputError

if TYPE_CHECKING:
    from navfilter.fleet.tasks import Workers

FAILURES_SHOWN = 20
INTERRUPTED = 130  # the shell's exit status for Ctrl-C


@dataclass(frozen=True)
class WorkerFlags:
    jobs: Annotated[int | None, flag("--jobs", "N", "Local processes. Default: one a core.")] = None
    scheduler: Annotated[str | None, flag("--scheduler", "ADDRESS", "Use a dask cluster: tcp://HOST:8786.")] = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"--jobs {self.jobs}: must be at least 1")
        if self.scheduler is not None and not self.scheduler.strip():
            raise InputError("--scheduler: is empty; write tcp://HOST:PORT")

    @contextmanager
    def start(self, *, resumable: bool = True) -> Iterator["Workers"]:
        """Ctrl-C in the block ends the command with a line and the usual status."""
        from navfilter.fleet.cluster import connect
        from navfilter.fleet.local import LocalWorkers

        if self.scheduler and self.jobs:
            warn("--jobs is not used with --scheduler; the cluster's workers do the work")
        announce_compilation()
        try:
            with connect(self.scheduler, warn) if self.scheduler else nullcontext(LocalWorkers(self.jobs)) as workers:
                yield workers
        except KeyboardInterrupt:
            fail("interrupted" + "; run the same command again to resume" * resumable)
            raise typer.Exit(INTERRUPTED) from None


def exit_on_failures(lines: Sequence[str]) -> None:
    for line in lines[:FAILURES_SHOWN]:
        fail(line)
    if len(lines) > FAILURES_SHOWN:
        fail(f"and {len(lines) - FAILURES_SHOWN:,} more")
    if lines:
        raise typer.Exit(1)
