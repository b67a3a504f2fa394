"""Install the oldest versions that pyproject.toml allows into the running Python's environment, or verify them.

Pinned: the build requirements, the dependencies, and the extras meant for users. What those depend on, and the tests'
own tools, are as new as the pins allow.
"""

import argparse
import subprocess
import sys
import tomllib
from importlib.metadata import distributions
from itertools import chain
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).resolve().parents[1]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
PROJECT = PYPROJECT["project"]
DEVELOPMENT_EXTRAS = {"test", "dev", "docs", "bench"}


def lower_bounds() -> list[tuple[Requirement, Version]]:
    extras = [lines for name, lines in PROJECT["optional-dependencies"].items() if name not in DEVELOPMENT_EXTRAS]
    bounds = []
    for line in chain(PYPROJECT["build-system"]["requires"], PROJECT["dependencies"], *extras):
        requirement = Requirement(line)
        if requirement.name == PROJECT["name"] or (requirement.marker and not requirement.marker.evaluate()):
            continue
        lowest = [Version(clause.version) for clause in requirement.specifier if clause.operator == ">="]
        if len(lowest) != 1:
            sys.exit(f"error: pyproject.toml: {line!r} needs one lower bound, written with >=")
        bounds.append((requirement, lowest[0]))
    return bounds


def pip_installs(*arguments: str) -> bool:
    return subprocess.run([sys.executable, "-m", "pip", "install", "-q", *arguments], cwd=ROOT).returncode == 0


def install() -> None:
    bounds = lower_bounds()
    pins = [f"{requirement.name}=={version}" for requirement, version in bounds]
    # Wheels only: on a Python newer than a release, its sources would compile for minutes and then fail.
    if not pip_installs("--no-deps", "--only-binary", ":all:", *pins):
        oldest_python = PROJECT["requires-python"].removeprefix(">=")
        sys.exit(
            f"error: pip did not install every lower bound as a wheel for Python {sys.version.split()[0]}. "
            f"Old releases have none for newer Pythons: use `make test-oldest PYTHON=python{oldest_python}`"
        )
    # Without isolation, so that the pinned setuptools builds the package.
    if not pip_installs("--no-build-isolation", "--editable", ".[test]", *pins):
        sys.exit("error: pyproject.toml: pip could not install the package with all its lower bounds (see above)")


def verify() -> None:
    installed = {canonicalize_name(package.name): package.version for package in distributions()}
    bounds = lower_bounds()
    for requirement, version in bounds:
        found = installed.get(canonicalize_name(requirement.name))
        if found is None or Version(found) != version:
            sys.exit(f"error: {sys.prefix}: {requirement.name} is {found or 'missing'}, and its bound is {version}")
    print("At their lower bounds:", ", ".join(f"{requirement.name} {version}" for requirement, version in bounds))


if __name__ == "__main__":
    actions = {"install": install, "verify": verify}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=actions)
    actions[parser.parse_args().action]()
