"""Runs candidates on cases, in parallel, and never the same pair twice."""

import sys
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

import navfilter
from navfilter.core.config import Config
from navfilter.core.errors import InputError
from navfilter.core.numerics.arrays import Floats
from navfilter.engine.replay import replay_drive
from navfilter.estimation.models.tuning import Tuning
from navfilter.fleet.journal import Journal, Row, file_digest, fingerprint
from navfilter.fleet.local import LocalWorkers
from navfilter.fleet.tasks import DIED, Failure, attempt
from sim.ekf_peer import tuned_ekf
from sim.fit.cases import Case, Recorded, Simulated, loaded
from sim.fit.objective import FAILED
from sim.fit.record import Changes
from sim.fit.routes import find_routes

SIMULATED = "simulated"  # the one route of all simulated drives
PROGRESS_TIME = 20.0  # s between lines


class Run(NamedTuple):
    case: Case
    smooth: bool
    route: str
    yardstick: float | None = None  # the RMSE to divide by, in place of the case's own

    @property
    def group(self) -> str:
        return f"sim {self.case.group}" if isinstance(self.case, Simulated) else self.case.group

    @property
    def mode(self) -> str:
        return "smoothed" if self.smooth else "live"


def plan_runs(cases: Sequence[Case], smoothing: Sequence[bool]) -> list[Run]:
    routes = find_routes({case.name: loaded(case)[1].truth for case in cases if isinstance(case, Recorded)})
    return [
        Run(case, smooth, routes[case.name] if isinstance(case, Recorded) else SIMULATED)
        for smooth in smoothing
        for case in cases
    ]


def code_digest() -> str:
    """Of the package with its tuning record, of what here makes a score, and of the numerical libraries."""
    package, here = Path(navfilter.__file__).parent, Path(__file__).parent
    files = sorted([*package.rglob("*.py"), *package.rglob("*.toml")])
    files += [here / name for name in ("cases.py", "runs.py", "scoring.py", "../ekf_peer.py")]
    libraries = [version(name) for name in ("numba", "numpy", "scipy")]
    return fingerprint([(file.name, file_digest(file)) for file in files], libraries)


class Runner:
    def __init__(self, runs: Sequence[Run], out: Path, jobs: int | None) -> None:
        self.routes = np.array([run.route for run in runs])
        self.made = 0  # replays that the journal did not have
        self.failures: dict[str, str] = {}  # the cause for each key
        self._journal, self._workers = Journal(out / "journals" / code_digest()[:16], "fit"), LocalWorkers(jobs)
        self._digests = [run.case.digest for run in runs]
        self.runs = self._with_smoothed_yardsticks(runs)

    def score_all(self, candidates: Sequence[Changes], label: str) -> Floats:
        """(candidates, runs, 5) scores."""
        pairs = [(changes, index) for changes in candidates for index in range(len(self.runs))]
        return self.score(pairs, label).reshape(len(candidates), len(self.runs), len(FAILED))

    def score(self, pairs: Sequence[tuple[Changes, int]], label: str) -> Floats:
        """(pairs, 5) scores of candidates, each on the run with that index."""
        keys = [self._key(*pair) for pair in pairs]
        results = self._journal.results
        missing = list({key: pair for key, pair in zip(keys, pairs, strict=True) if key not in results}.items())
        tasks = [partial(_replay, self.runs[index], changes) for _, (changes, index) in missing]
        for done, (number, answer) in enumerate(self._workers.run(tasks, partial(_warm_up, tuple(self.runs))), 1):
            row = {"failure": answer.cause} if isinstance(answer, Failure) else answer
            if answer == DIED:  # which may be the machine's doing, so the next fit tries again
                results[missing[number][0]] = row
            else:
                self._journal.add(missing[number][0], row)
            self.made += 1
            if done == 1:  # so that compiling does not count
                began = said = time.monotonic()
            elif (now := time.monotonic()) - said > PROGRESS_TIME:
                said, left = now, (now - began) * (len(tasks) - done) / (done - 1)
                print(f"{label}: {done:,} of {len(tasks):,} replays, about {left:.0f} s left", file=sys.stderr)
        self.failures |= {key: results[key]["failure"] for key in keys if "failure" in results[key]}
        return np.array([results[key].get("score", FAILED) for key in keys]).reshape(len(keys), len(FAILED))

    def commonest_failures(self) -> list[tuple[str, int]]:
        return Counter(self.failures.values()).most_common(5)

    def seconds(self, index: int) -> float:
        """Processor time of that run with today's values, once it has been scored."""
        return self._journal.results[self._key({}, index)].get("seconds", 0.0)

    def _with_smoothed_yardsticks(self, runs: Sequence[Run]) -> list[Run]:
        """`ekf_rmse` is a live filter's, so a smoothed track is set against a tuned EKF's own smoother instead."""
        keys = {
            run: fingerprint(run.case.digest, "smoothed EKF")
            for run in runs
            if run.smooth and isinstance(run.case, Recorded) and run.case.ekf_rmse
        }
        missing = [run for run, key in keys.items() if key not in self._journal.results]
        tasks = [partial(_smoothed_ekf, run.case) for run in missing]
        for number, answer in self._workers.run(tasks, partial(_warm_up, tuple(missing))):
            if isinstance(answer, Failure):
                raise InputError(f"{missing[number].case.name}: the EKF's smoother failed: {answer.cause}")
            self._journal.add(keys[missing[number]], answer)
        return [
            run._replace(yardstick=self._journal.results[keys[run]]["rmse"]) if run in keys else run for run in runs
        ]

    def _key(self, changes: Changes, index: int) -> str:
        return fingerprint(self._digests[index], self.runs[index].smooth, changes)


def _replay(run: Run, changes: Changes) -> Row:
    drive, reference = loaded(run.case)
    result = replay_drive(drive, Config(smooth=run.smooth, breakdown=False), tuning=Tuning(changes))
    score = reference.score(result.track)
    if run.yardstick:
        score = score._replace(ratio=score.rmse / run.yardstick)
    return {"score": list(score), "seconds": result.seconds}


def _smoothed_ekf(case: Case) -> Row:
    """Like the live yardstick, it has the fixes and not the ranges."""
    drive, reference = loaded(case)
    return {"rmse": tuned_ekf([(replace(drive, pseudoranges=None), reference)], smooth=True)}


@cache
def _warm_up(runs: tuple[Run, ...]) -> None:
    """Read every drive, and replay the shortest of each kind, so that the workers inherit drives and kernels."""
    longest_first = sorted(runs, key=lambda run: -len(loaded(run.case)[0].fixes))
    for run in {(run.case.group, run.smooth): run for run in longest_first}.values():
        attempt(partial(_replay, run, {}))
