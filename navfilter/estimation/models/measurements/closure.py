"""The wheels against the velocity that an IMU or the Doppler measures: two rows, east and north, in m.

0 = closure + noise

The wheels carry the position over a step. The closure is that displacement less the integral of the velocity, and
`motion.py` keeps it as a state. So the comparison shares the wheels' scale, lag and slip with the position, and wheels
that turn out to be noisy leave the position to the velocity.
"""

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import part
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.measurements.kind import Kind, bounded_influence, share_of_second, sideslip_variance
from navfilter.estimation.models.motion import closes
from navfilter.estimation.models.stage import add_plane_rows, by_plane, plane


@part
def add_rows(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
    if closes(step, node) and not step.reset:
        # On fixes little holds the velocity's size, and a close comparison would shrink it with the wheels' scale.
        source, variance = noise.UNLEARNED, model.tuning.measurement.closure**2 / share_of_second(step)
        if node.ranged:
            source, variance = noise.NON_HOLONOMIC, sideslip_variance(step, node, model)
        row = add_plane_rows(stage, node, source, -plane(x, s.CLOSURE), variance * step.dt**2)
        by_plane(stage.H, row, s.CLOSURE, 1 + 0j)


KIND = Kind(add_rows, bounded_influence)
