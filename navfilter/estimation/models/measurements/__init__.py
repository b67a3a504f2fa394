"""What one step says about the state. Each kind of measurement is a module here, and a line in KINDS."""

from collections.abc import Callable
from functools import reduce
from typing import Any

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import inlined, kernel
from navfilter.estimation.models.measurements import (
    closure,
    fix,
    heading,
    imu_alignment,
    non_holonomic,
    pseudorange,
    range_rate,
    receiver_velocity,
    standstill,
    unit_heading,
    zero_turn,
    zero_velocity,
)

# In the order in which they are applied. A robust loss sees each row after those before it.
KINDS = (
    fix.KIND,
    receiver_velocity.KIND,
    heading.KIND,
    unit_heading.KIND,
    zero_turn.KIND,
    zero_velocity.KIND,
    closure.KIND,
    non_holonomic.KIND,
    imu_alignment.KIND,
    pseudorange.KIND,
    range_rate.KIND,
    standstill.KIND,
)
FIX, PSEUDORANGE, RANGE_RATE = (KINDS.index(module.KIND) for module in (fix, pseudorange, range_rate))
STANDSTILL = KINDS.index(standstill.KIND)
KIND_COUNT = len(KINDS)

Part = Callable[..., Any]


# Compiled code cannot loop over functions, so the loops over KINDS are unrolled into chains of calls.
@inlined
def _nothing(stage: Record, step: Record, node: Record, model: Record, ranges: Records, last: Any) -> None:
    pass


def _then_add_rows(earlier: Part, kind: int) -> Part:
    add_rows = KINDS[kind].add_rows

    @inlined
    def chain(stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats) -> None:
        earlier(stage, step, node, model, ranges, x)
        stage.kind, stage.first_row[kind] = kind, stage.rows
        add_rows(stage, step, node, model, ranges, x)

    return chain


def _by_kind_of_row(name: str) -> Part:
    def extend(earlier: Part, kind: int) -> Part:
        if (own := getattr(KINDS[kind], name)) is None:
            return earlier

        @inlined
        def chain(stage: Record, step: Record, node: Record, model: Record, ranges: Records, row: int) -> None:
            earlier(stage, step, node, model, ranges, row)
            if stage.row_kind[row] == kind:
                own(stage, step, node, model, ranges, row)

        return chain

    return reduce(extend, range(KIND_COUNT), _nothing)


_add_all_rows = reduce(_then_add_rows, range(KIND_COUNT), _nothing)
inflate, review = _by_kind_of_row("inflate"), _by_kind_of_row("review")  # see Kind


@kernel(allocates=False)
def linearise_measurements(
    stage: Record, step: Record, node: Record, model: Record, ranges: Records, x: Floats
) -> None:
    """Write the rows of every kind about the state `x`."""
    stage.rows = 0
    _add_all_rows(stage, step, node, model, ranges, x)
    stage.first_row[KIND_COUNT] = stage.rows


def rows_of(stage: Record, kind: int) -> slice:
    return slice(*stage["first_row"][kind : kind + 2])
