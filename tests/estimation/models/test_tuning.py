import re
from pathlib import Path

import pytest

import navfilter
from navfilter.core.config import Config
from navfilter.engine.replay import replay_drive
from navfilter.estimation.adaptive import window
from navfilter.estimation.models import noise
from navfilter.estimation.models.tuning import FILE, Tuning, constants
from tests.drives import simulated


def test_every_constant_is_in_its_range_and_has_a_unit():
    for name, (value, (low, high), unit) in constants().items():
        assert low <= value <= high and low < high and unit, name


def test_every_constant_is_explained_and_used():
    lines = FILE.read_text("utf-8").splitlines()
    for before, line in zip(lines, lines[1:], strict=False):
        assert " = {" not in line or before.startswith("#") or before.split("_")[0] == line.split("_")[0], line
    package = Path(navfilter.__file__).parent
    source = "\n".join(path.read_text("utf-8") for path in package.rglob("*.py"))
    used = set(re.findall(r"[.\"](\w+)", source))
    for name in constants():
        key = name.split(".")[1]
        assert key in used or (name.startswith("noise.") and key.startswith(tuple(noise.NAMES))), name


def test_a_change_reaches_the_kernels_without_compiling():
    drive, config = simulated("urban", duration=60).drive, Config(breakdown=False)
    usual = replay_drive(drive, config).track
    compiled = len(window.advance.signatures)
    changed = replay_drive(drive, config, tuning=Tuning({"receiver.multipath_time": 3})).track
    assert abs(changed.east - usual.east).max() > 0.01
    assert len(window.advance.signatures) == compiled
    assert replay_drive(drive, config, tuning=Tuning()).track.equals(usual)


def test_counts_stay_whole_and_unknown_names_are_refused():
    assert Tuning({"smoother.rounds": 20.4}).smoother.rounds == 20
    with pytest.raises(KeyError, match="window.length"):
        Tuning({"window.length": 1})
