"""Fit the tuning record on a folder of drives, leaving out one route at a time. See docs/method/fitting.md."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from navfilter.cli.console import announce_compilation, fail
from navfilter.core.errors import InputError
from navfilter.estimation.models.tuning import constants
from sim.fit import reports
from sim.fit.cases import Case, recorded_cases, simulated_cases
from sim.fit.record import Space, matching, mechanisms, parse_changes, write_record
from sim.fit.runs import Runner, plan_runs
from sim.fit.search import fit

REPORTS = ("cases", "mechanisms", "constants", "fit")
SMOOTHING = {"live": [False], "smoothed": [True], "both": [False, True]}


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m sim.fit", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="holds cases.csv and a folder a drive")
    add("--reports", nargs="+", choices=REPORTS, help="default: all but cases")
    add("--set", nargs="+", action="extend", default=[], metavar="NAME=VALUE", help="only score these, case by case")
    add("--constants", nargs="+", default=["*"], metavar="GLOB", help="those to move; default: all")
    add("--mechanisms", nargs="+", default=["*"], metavar="GLOB", help="those to switch off; default: all")
    add("--groups", nargs="+", default=[], metavar="GROUP", help="of cases.csv; default: all")
    add("--cases", nargs="+", default=["*"], metavar="GLOB", help="folders of cases.csv; default: all")
    add("--mode", choices=SMOOTHING, default="both", help="default: both")
    add("--simulated", type=int, default=1, metavar="N", help="drives of each preset; default: 1")
    add("--step", type=float, default=0.5, help="share of the way to the end of a constant's range; default: 0.5")
    add("--budget", type=int, metavar="N", help="candidates in the fit's design; default: two a constant")
    add("--confirm", type=int, default=2, metavar="N", help="tries of each fold's proposal, or 0 to trust; default: 2")
    add("--jobs", type=int, metavar="N", help="worker processes; default: one a core")
    add("--seed", type=int, default=0, help="of the simulated drives and the design; default: 0")
    add("--out", type=Path, default=Path("out/fit"), help="for the journal and the fitted record; default: out/fit")
    options = parser.parse_args(arguments)
    for name, least in (("simulated", 0), ("seed", 0), ("confirm", 0), ("budget", 1), ("jobs", 1)):
        if (value := getattr(options, name)) is not None and value < least:
            raise InputError(f"--{name} {value}: must be at least {least}")
    if not 0 < options.step <= 1:
        raise InputError(f"--step {options.step:g}: must be above 0 and at most 1")
    if options.set and options.reports not in (None, ["cases"]):
        raise InputError("--set: makes only the report of the cases; leave out --reports")
    options.reports = options.reports or (["cases"] if options.set else REPORTS[1:])
    return options


def _run(options: argparse.Namespace) -> None:
    changes, switches = parse_changes(options.set), mechanisms()
    space = Space(matching(options.constants, constants(), "--constants"), options.step)
    switches = {name: switches[name] for name in matching(options.mechanisms, switches, "--mechanisms")}
    cases: list[Case] = [
        *recorded_cases(options.folder, options.groups, options.cases),
        *simulated_cases(options.groups, options.simulated, options.seed),
    ]
    if not cases:
        raise InputError(f"{options.folder / 'cases.csv'}: has no case that can be scored")
    announce_compilation()
    runner = Runner(plan_runs(cases, SMOOTHING[options.mode]), options.out, options.jobs)
    reports.print_runs(runner)
    if "cases" in options.reports:
        reports.print_comparison(runner, changes)
    if "mechanisms" in options.reports:
        reports.print_mechanisms(runner, switches)
    if "constants" in options.reports:
        reports.print_constants(runner, space)
    if "fit" in options.reports:
        result = fit(runner, space, options.budget, options.seed, options.confirm)
        reports.print_fit(runner, result)
        write_record(result.changes, options.out / "tuning.toml")
        print(f"\nWrote {options.out / 'tuning.toml'}")
    print(f"\n{runner.made:,} new replays; {len(runner.failures):,} runs failed")
    for cause, count in runner.commonest_failures():
        print(f"  {count} x {cause}")


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        _run(_parse(arguments))
    except InputError as error:
        fail(str(error))
        return 1
    except KeyboardInterrupt:
        fail("interrupted; the same command resumes")
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
