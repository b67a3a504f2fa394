"""Counts how much of a drive each motion sensor covered."""

from dataclasses import dataclass

from navfilter.arrays import Records


@dataclass
class Coverage:
    start: float = float("nan")  # the first step's time
    total: float = 0.0  # s
    wheel: float = 0.0
    imu: float = 0.0

    def count(self, steps: Records) -> None:
        if self.start != self.start:
            self.start = float(steps["time"][0])
        dt = steps["dt"]
        self.total += float(dt.sum())
        self.wheel += float(dt[steps["has_wheel"]].sum())
        self.imu += float(dt[steps["has_imu"]].sum())
