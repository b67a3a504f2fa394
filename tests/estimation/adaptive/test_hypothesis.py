import numpy as np
import pytest

from navfilter.core.config import Config
from navfilter.estimation.adaptive.hypothesis import Hypothesis
from navfilter.estimation.imm.track import GnssOnly
from navfilter.estimation.models import state as s
from navfilter.estimation.models.assumptions import make_model
from navfilter.estimation.models.steps import ESTIMATE, RANGE
from navfilter.estimation.models.tuning import default_tuning
from sim.planar_drives import planar_drive

JUMP_AT, COUNT = 60, 66


@pytest.fixture
def hypothesis():
    """It has rejected the last six fixes, which are 80 m east."""
    steps = planar_drive(np.full(COUNT, 10.0), np.full(COUNT, 0.02), sigma=1.0).steps
    steps["fix"]["point"][JUMP_AT:] += 80
    steps["fix"]["velocity"], steps["quality"]["sigma"], steps["quality"]["factor"] = np.nan, np.nan, 1
    GnssOnly(default_tuning()).follow(steps)
    hypothesis = Hypothesis.at_start(make_model(Config(), default_tuning()))
    hypothesis.extend(steps, np.empty(0, RANGE))
    assert hypothesis.advance(np.zeros(COUNT, ESTIMATE), 0) == COUNT
    return hypothesis


def test_an_alternative_follows_the_fixes_and_leaves_the_original_as_it_was(hypothesis):
    def snapshot():
        return [
            part.tobytes()
            for part in (hypothesis.steps, hypothesis.nodes, hypothesis.state, hypothesis.beliefs, hypothesis.model)
        ]

    before = snapshot()
    alternative = hypothesis.restarted(JUMP_AT, COUNT - 1, s.RESTART)
    assert snapshot() == before
    assert alternative.offset_from(hypothesis) == pytest.approx(80, abs=3)
    assert hypothesis.agreement(JUMP_AT, COUNT).max() < 0.01
    assert alternative.agreement(JUMP_AT, COUNT).min() > 0.9


def test_a_copy_goes_on_exactly_as_the_original(hypothesis):
    more = hypothesis.steps[-5:].copy()
    more["time"] += 5
    tracks = []
    for one in (hypothesis.copy(), hypothesis):
        one.extend(more, np.empty(0, RANGE))
        one.advance(estimates := np.zeros(COUNT + 5, ESTIMATE), COUNT)
        tracks.append(estimates["point"][COUNT:])
    assert tracks[0].any() and (tracks[0] == tracks[1]).all()
