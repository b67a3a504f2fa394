import numpy as np
import pytest

from navfilter.core.config import Config
from navfilter.core.numerics.copying import clone
from navfilter.engine import stages
from navfilter.engine.replay import replay_drive
from navfilter.engine.stages import STAGES, Preparation, in_order
from navfilter.estimation.models.steps import STEP
from tests.drives import simulated

WRITTEN = {name for stage in STAGES for name in stage.writes.split()}


def field(steps, name):
    for part in name.split("."):
        steps = steps[part]
    return steps


def leaves(dtype, path=""):
    for name in dtype.names:
        yield from leaves(dtype[name], f"{path}{name}.") if dtype[name].names else [path + name]


def within(name, declared):
    return any(f"{name}.".startswith(f"{one}.") for one in declared.split())


def test_a_wrong_order_is_refused():
    with pytest.raises(ValueError, match="correct_motion reads quality.scatter before"):
        in_order([*STAGES[:2], STAGES[3], STAGES[2]])


def test_each_stage_reads_and_writes_only_what_it_declares(monkeypatch):
    changed = set()

    def run(preparation, block):
        for stage in STAGES:
            before, spoilt = block.steps.copy(), block.steps.copy()
            for name in leaves(STEP):
                if within(name, " ".join(WRITTEN)) and not within(name, f"{stage.reads} {stage.writes}"):
                    field(spoilt, name)[:] = 7
            stage.run(clone(preparation), block._replace(steps=spoilt))
            stage.run(preparation, block)
            for name in leaves(STEP):
                now = field(block.steps, name)
                if within(name, stage.writes):
                    np.testing.assert_array_equal(field(spoilt, name), now, name)
                    changed.update([name] * bool(now.any()))
                else:
                    assert field(before, name).tobytes() == now.tobytes() or name == "aiding", name

    monkeypatch.setattr(stages.Preparation, "run", run)
    replay_drive(simulated("urban", duration=80).drive, Config(breakdown=False))
    assert Preparation.run is run and {"fix.point", "motion.distance", "quality.scatter"} <= changed
