"""Counts how much of a drive each motion sensor covered."""

import math
from dataclasses import dataclass

from navfilter.core.numerics.arrays import Records
from navfilter.core.numerics.compiled import kernel


@dataclass
class Coverage:
    start: float = math.nan  # the first step's time
    total: float = 0.0  # s
    wheel: float = 0.0
    imu: float = 0.0

    def count(self, steps: Records) -> None:
        if math.isnan(self.start):
            self.start = float(steps["time"][0])
        self.total, self.wheel, self.imu = _add_up(steps, self.total, self.wheel, self.imu)


@kernel(allocates=False)
def _add_up(steps: Records, total: float, wheel: float, imu: float) -> tuple[float, float, float]:
    for k in range(len(steps)):
        dt, motion = steps[k].dt, steps[k].measured_motion
        total, wheel, imu = total + dt, wheel + dt * motion.has_wheel, imu + dt * motion.has_imu
    return total, wheel, imu
