"""Workers of a dask.distributed cluster."""

import logging
import pkgutil
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import navfilter
from navfilter.core.errors import InputError, import_extra
from navfilter.fleet.tasks import DIED, Answers, Task, Workers, attempt, cause_of, made

CONNECT_SECONDS = 4
WORKER_SECONDS = 120  # that a cluster may be without any worker
POLL_SECONDS = 1
TASKS_A_THREAD = 2  # sent ahead; tasks carry their files, so this bounds the scheduler's memory
# An adaptive cluster grows with the work that it can see, so small tasks are sent further ahead.
BACKLOG_TASKS, BACKLOG_BYTES = 64, 256 << 20


@contextmanager
def connect(address: str, warn: Callable[[str], None]) -> Iterator["ClusterWorkers"]:
    dask = import_extra("distributed", "cluster", "--scheduler")
    logging.disable()  # dask logs tracebacks of the faults that are reported here in a line
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed")
            with _client(dask, address) as client:
                yield ClusterWorkers(dask, client, f"--scheduler {address}", warn)
    finally:
        logging.disable(logging.NOTSET)


def _client(dask: Any, address: str) -> Any:
    try:
        return dask.Client(address, timeout=CONNECT_SECONDS)
    except OSError as error:
        raise InputError(f"--scheduler {address}: no dask scheduler answered in {CONNECT_SECONDS} s") from error
    except (ValueError, TypeError, RuntimeError, ImportError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"--scheduler {address}: cannot be used ({reason}); write tcp://HOST:PORT") from error


class ClusterWorkers(Workers):
    """A task that reads files offers `portable()`, a copy of itself that carries them."""

    def __init__(self, dask: Any, client: Any, name: str, warn: Callable[[str], None]) -> None:
        self._dask, self._client, self._name, self._warn = dask, client, name, warn
        self._checked: set[str] = set()
        self._empty_since: float | None = None

    def _prepare(self, warm_up: Task) -> None:
        with self._plain_errors():
            one_a_host = {address.rpartition(":")[0]: address for address in self._threads()}
            running = {self._submit(warm_up, workers=[one], allow_other_workers=True) for one in one_a_host.values()}
            running = running or {self._submit(warm_up)}  # an adaptive cluster starts a worker only for a task
            while running:
                self._threads()
                running -= self._finished(running)

    def _answer(self, tasks: Mapping[int, Task], *, alone: bool) -> Answers:
        waiting = deque(tasks.items())
        running: dict[Any, int] = {}
        sizes: dict[int, int] = {}

        def has_room(threads: int) -> bool:
            if alone or not running:
                return not running
            is_light = len(running) < BACKLOG_TASKS and sum(map(sizes.__getitem__, running.values())) < BACKLOG_BYTES
            return is_light or len(running) < TASKS_A_THREAD * threads

        with self._plain_errors():
            threads = 0
            while waiting or running:
                while waiting and has_room(threads):
                    number, task = waiting.popleft()
                    task = made(task)
                    sizes[number] = getattr(task, "size", 0)
                    running[self._submit(task.portable() if hasattr(task, "portable") else task)] = number
                finished = self._finished(set(running))
                threads = sum(self._threads().values())  # which vets any new worker before its answers count
                for future in finished:
                    try:
                        answer = future.result(timeout=WORKER_SECONDS)
                    except self._dask.KilledWorker:
                        answer = DIED
                    except TimeoutError:  # the worker that held the answer is gone, and it is being redone
                        continue
                    yield running.pop(future), answer

    def _submit(self, task: Task, **placement: Any) -> Any:
        return self._client.submit(partial(attempt, task), pure=False, **placement)

    def _finished(self, futures: set[Any]) -> set[Any]:
        with suppress(TimeoutError):
            self._dask.wait(list(futures), timeout=POLL_SECONDS, return_when="FIRST_COMPLETED")
        return {future for future in futures if future.done()}

    def _threads(self) -> dict[str, int]:
        """Of each worker. There may be none, though not for long."""
        if threads := self._client.nthreads():
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            self._warn(f"{self._name}: has no worker; waiting up to {WORKER_SECONDS} s for one")
        elif time.monotonic() - self._empty_since > WORKER_SECONDS:
            raise InputError(f"{self._name}: no worker came; start one with `dask worker`, then run this again")
        if new := threads.keys() - self._checked:
            self._check_versions(list(new))
            self._checked |= new
        return threads

    def _check_versions(self, workers: list[str]) -> None:
        ask = partial(pkgutil.resolve_name, "navfilter:__version__")
        for worker, version in self._client.run(ask, workers=workers, on_error="return").items():
            if isinstance(version, str | ImportError) and version != navfilter.__version__:
                found = f"navfilter {version}" if isinstance(version, str) else "no navfilter"
                raise InputError(f"{self._name}: worker {worker} has {found}; install {navfilter.__version__} there")

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        """Tasks return their failures, so whatever is raised is the cluster's."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise InputError(f"{self._name}: the connection was lost; run this again to resume") from error
            raise InputError(
                f"{self._name}: {cause_of(error)}; the scheduler and workers need this navfilter, Python and dask"
            ) from error
