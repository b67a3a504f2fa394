"""Workers as processes of this machine.

The standard library's pool gives up every task when one process dies, and cannot stop a running task. Here each
process has a pipe and one task at a time, so a death costs that task alone.
"""

import multiprocessing
import os
import signal
import sys
import tempfile
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from threading import Thread
from typing import Any

from navfilter.core.errors import InputError
from navfilter.fleet.tasks import DIED, Answers, Task, Workers, attempt, made

# A fork inherits the loaded kernels, which saves each worker over a second. Only Linux forks safely.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


class LocalWorkers(Workers):
    def __init__(self, jobs: int | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._jobs = jobs or cores or 1

    def _prepare(self, warm_up: Task) -> None:
        attempt(warm_up)

    def _answer(self, tasks: Mapping[int, Task], *, alone: bool) -> Answers:
        waiting = deque(tasks.items())
        busy: dict[Connection, _Worker] = {}
        # Workers keep their temporary files here, because one that is killed cannot remove them.
        with tempfile.TemporaryDirectory(prefix="navfilter-") as scratch:
            try:
                while waiting or busy:
                    while waiting and len(busy) < (1 if alone else self._jobs):
                        worker = _Worker(scratch)
                        busy[worker.pipe] = worker
                        worker.give(*waiting.popleft())
                    ready = wait(list(busy))
                    for worker in [busy[pipe] for pipe in busy if pipe in ready]:
                        number, answer = worker.number, worker.answer()
                        if waiting and answer != DIED:
                            worker.give(*waiting.popleft())
                        else:
                            busy.pop(worker.pipe).stop()
                        yield number, answer
            finally:
                for worker in busy.values():
                    worker.stop()


class _Worker:
    def __init__(self, scratch: str) -> None:
        try:
            self.pipe, far_end = _CONTEXT.Pipe()
            self._process = _CONTEXT.Process(target=_serve, args=(far_end, scratch), daemon=True)
            self._process.start()
        except OSError as error:
            raise InputError(f"--jobs: another process cannot start ({error.strerror}); ask for fewer") from error
        far_end.close()

    def give(self, number: int, task: Task) -> None:
        self.number = number
        with suppress(OSError):  # a death shows when the answer is read
            self.pipe.send(made(task))

    def answer(self) -> Any:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            return DIED

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(pipe: Connection, scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the parent deals with it
    sys.stderr = sys.__stderr__  # the progress bar's stand-in may have been forked with its lock held
    tempfile.tempdir = scratch
    Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(attempt(pipe.recv()))


def _end_with_parent() -> None:
    _CONTEXT.parent_process().join()
    os._exit(1)
