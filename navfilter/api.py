"""`navfilter.replay` and its result: reading, filtering and reporting in one call."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

from navfilter.core.config import Method, make_config
from navfilter.engine.loading.base_station import PositionInput
from navfilter.engine.loading.drive import NavInput, read_drive
from navfilter.engine.replay import Run, replay_drive
from navfilter.io import LogInput, ReadOptions
from navfilter.report.metrics import read_reference
from navfilter.report.outcome import Outcome
from navfilter.report.summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Result(Run):
    """What `replay` returns: a run that can score and draw itself."""

    vehicle: str | None = None  # whose rows to take from a truth of several

    def summary(self, truth: LogInput | None = None) -> dict[str, Any]:
        """[What `navfilter replay --json` prints](summary.md#json). `truth` is a path or a DataFrame to score
        against."""
        return summarise(self._outcome(truth))

    def plot(self, truth: LogInput | None = None) -> "Figure":
        """A new pyplot figure of the track, its uncertainty and T*, and of its error if `truth` is given."""
        from matplotlib import pyplot

        from navfilter.report.figure import draw

        return draw(self._outcome(truth), pyplot.figure())

    def _outcome(self, truth: LogInput | None) -> Outcome:
        if truth is None:
            return Outcome([self])
        options = ReadOptions(vehicle=self.vehicle)
        return Outcome([self], read_reference(truth, self.fixes, self.config.gps_delay, options))


def replay(
    gps: LogInput,
    odometry: LogInput | None = None,
    imu: LogInput | None = None,
    method: Method | None = None,
    smooth: bool | None = None,
    breakdown: bool | None = None,
    *,
    pseudoranges: LogInput | None = None,
    nav: NavInput = None,
    base: str | PathLike[str] | None = None,
    base_position: PositionInput = None,
    gnss: str = "auto",
    mask: float | None = None,
    systems: str | None = None,
    exclude: str | Sequence[str] | None = None,
    vehicle: str | int | None = None,
    config: str | PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Filter a drive. Each input is a path or a DataFrame, in [any form that the command reads](formats.md).

    `nav` is a navigation file for raw observations, or a list of them. `gnss` is "auto", "fixes" or "raw".
    `base` is [a base station's log](../guides/raw.md#with-a-base-station). `base_position` overrides the position that
    it states, as X, Y and Z in ECEF metres or as latitude, longitude and height above the ellipsoid.
    `mask` in degrees, `systems` as in "GREC" and `exclude` as in "G05,R09" or a list
    [choose the satellites](formats.md#choosing-satellites).
    `vehicle` is the id of the one to filter, in a table of several. It is compared as text, and also applies to the
    `truth` of `summary` and `plot`.

    Unless the TOML file `config` says otherwise, `method` is "adaptive", `smooth` is False and `breakdown` is True.
    `settings` are [that file's other keys](settings.md), such as `gps_delay` and `lever_arm`, and override it.
    """
    chosen = make_config(config, method=method, smooth=smooth, breakdown=breakdown, **settings)
    options = ReadOptions(
        vehicle=None if vehicle is None else str(vehicle), mask=mask, systems=systems, exclude=exclude
    )
    drive = read_drive(
        gps, odometry, imu, pseudoranges, options, nav=nav, gnss=gnss, base=base, base_position=base_position
    )
    return Result(**vars(replay_drive(drive, chosen)), vehicle=options.vehicle)
