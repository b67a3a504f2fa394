"""What local processes and a cluster have in common: a task is a picklable call, and a failure is a value."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits

from navfilter.core.errors import InputError

Task = Callable[[], Any]
Answers = Iterator[tuple[int, Any]]  # a task's number, and its value or Failure, in the order of finishing


@dataclass(frozen=True)
class Failure:
    cause: str


@dataclass(frozen=True)
class Deferred:
    """A task whose data is gathered only when it is sent."""

    make: Callable[[], Task]

    def __call__(self) -> Any:
        return self.make()()


def made(task: Task) -> Task:
    return task.make() if isinstance(task, Deferred) else task


DIED = Failure("its worker died, also when it ran alone; it may need more memory")


class Workers(ABC):
    def run(self, tasks: Sequence[Task], warm_up: Task) -> Answers:
        """Answer every task. `warm_up` first runs once a machine, so that its workers find the kernels compiled."""
        if not tasks:
            return
        self._prepare(warm_up)
        suspects = {}
        for number, answer in self._answer(dict(enumerate(tasks)), alone=False):
            if answer == DIED:
                suspects[number] = tasks[number]
            else:
                yield number, answer
        # The death may have been another task's doing: it used up the memory, or shared the worker.
        yield from self._answer(suspects, alone=True)

    @abstractmethod
    def _prepare(self, warm_up: Task) -> None: ...

    @abstractmethod
    def _answer(self, tasks: Mapping[int, Task], *, alone: bool) -> Answers: ...


def attempt(task: Task) -> Any:
    _use_one_thread()
    try:
        return task()
    except Exception as error:  # whatever one task meets must not stop the others
        return Failure(cause_of(error))


def cause_of(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "ran out of memory"
    text = str(error) if isinstance(error, InputError) else f"unexpected {type(error).__name__}: {error}"
    return " ".join(text.splitlines())


@cache
def _use_one_thread() -> None:
    import_module("scipy.linalg")  # which has a BLAS of its own, and only loaded ones can be limited
    threadpool_limits(1)
