import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

from navfilter.cli import main
from navfilter.cli.console import COMPILING

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@dataclass
class Run:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run `navfilter ARGUMENTS` in this process. Anything that would be a traceback fails the test."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["navfilter", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return Run(stop.value.code or 0, out, err.replace(f"{COMPILING}\n", ""))  # whichever test happens to compile

    return run
