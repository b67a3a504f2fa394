import numpy as np

from navfilter.core.config import Config
from navfilter.estimation.frontend.timeline import FIX_FIELDS, Timeline
from navfilter.estimation.models.tuning import default_tuning
from tests.imu_drives import STOP, Z, handled, town_drive, turned


def steps_of(drive, ends):
    timeline, parts = Timeline(Config(), default_tuning()), []
    fixes, imu = drive.fixes.reindex(columns=FIX_FIELDS).to_numpy(float), drive.imu.to_numpy()
    for start, end in zip([-1, *ends], ends, strict=False):
        timeline.add_fixes(fixes[(fixes[:, 0] > start) & (fixes[:, 0] <= end)])
        timeline.add_imu(imu[(imu[:, 0] > start) & (imu[:, 0] <= end)])
        parts.append(timeline.take(end)[0])
    return np.concatenate(parts), timeline.imu


def test_the_checks_do_not_depend_on_how_the_samples_are_split():
    drive = town_drive(on_mount=turned(90, Z, STOP, 2) + handled(160, 5)).drive
    drive.imu[["ax", "ay", "az"]] *= -1
    (whole, at_once), (split, live) = steps_of(drive, [200]), steps_of(drive, [*np.arange(0.3, 200, 0.7), 200])
    assert len(at_once.moves) == 2
    assert (live.moves, live.signs) == (at_once.moves, (-1, 1))
    for name in ("measured_motion", "imu", "reset"):
        assert np.array_equal(whole[name], split[name])
