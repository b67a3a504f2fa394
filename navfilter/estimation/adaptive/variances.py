"""Learns the variance of every noise source by one rule, variance component estimation:

    variance = (residual sum of squares + ν × expected) / (redundancy + ν)

ν is the prior degrees of freedom. The rule runs twice. Over minutes it gives a source's long-term variance, expected to
be its default; over seconds it gives a short-term factor on that, expected to be 1.

The rule sees only the errors that the fixes show from one to the next, and a receiver that smooths hides most of them.
So their correlated error against dead reckoning sets floors under the variances.
"""

from navfilter.core.numerics.arrays import Floats, Record, Records
from navfilter.core.numerics.compiled import kernel, part
from navfilter.estimation.models import noise
from navfilter.estimation.models.assumptions import LONG_TERM

HISTORY_SHAPE = (2, 2, noise.SOURCES)  # term, sum of squares or redundancy, source


@kernel(allocates=False)
def learn_variances(
    steps: Records, nodes: Records, model: Record, first: int, keep: int, end: int, history: Floats
) -> None:
    """Set the variances of nodes first to end. `history` sums up all before `first`, and is moved on to `keep`."""
    for term in range(2):
        span = model.tuning.noise.long_time if term == LONG_TERM else model.tuning.noise.short_time
        for source in range(noise.SOURCES):
            rss, redundancy = history[term, 0, source], history[term, 1, source]
            for k in range(first, end):
                node, kept = nodes[k], span / (span + steps[k].dt)
                node.earlier[0], node.earlier[1] = rss * kept, redundancy * kept
                rss, redundancy = rss * kept + _own_rss(node, term, source), redundancy * kept + node.redundancy[source]
                if k + 1 == keep:
                    history[term, 0, source], history[term, 1, source] = rss, redundancy
            rss = redundancy = 0.0
            for k in range(end - 1, first - 1, -1):
                node, kept = nodes[k], span / (span + steps[k].dt)
                rss, redundancy = rss + _own_rss(node, term, source), redundancy + node.redundancy[source]
                _learn(node, model, term, source, node.earlier[0] + rss, node.earlier[1] + redundancy)
                rss, redundancy = rss * kept, redundancy * kept
        _apply_floors(steps, nodes, model, first, end)


@part
def _own_rss(node: Record, term: int, source: int) -> float:
    """Each term explains what the other leaves."""
    return node.rss[source] / (node.short_term[source] if term == LONG_TERM else node.long_term[source])


@part
def _learn(node: Record, model: Record, term: int, source: int, rss: float, redundancy: float) -> None:
    dof = model.prior_dof[term, source]
    if term == LONG_TERM:
        node.long_term[source] = min((rss + dof * model.variances[source]) / (redundancy + dof), model.most[source])
    else:
        node.short_term[source] = min((rss + dof) / (redundancy + dof), model.most[source] / node.long_term[source])


@part
def _apply_floors(steps: Records, nodes: Records, model: Record, first: int, end: int) -> None:
    """Correlated error is taken to have begun some time before it was seen."""
    tuning = model.tuning.receiver
    correlated = slip = 0.0
    for k in range(end - 1, first - 1, -1):
        node, step = nodes[k], steps[k]
        correlated, slip = max(correlated, step.quality.correlated_error**2), max(slip, step.quality.slip**2)
        multipath, offset = correlated, tuning.offset_share**2 * correlated
        if node.ranged:
            _at_least(node, noise.MANOEUVRE, model.tuning.ranges.least_manoeuvre**2)
            hidden = model.tuning.output.hidden_share * step.gnss_only.hidden
            multipath += offset + hidden**2 + step.quality.scatter**2 + model.variances[noise.MULTIPATH]
            if step.quality.sigma < model.tuning.fix_quality.rtk_float:  # carrier phase is better than any range
                multipath = (model.tuning.fix_quality.misjudgement * step.quality.sigma) ** 2
                node.short_term[noise.MULTIPATH] = 0.0
        _at_least(node, noise.MULTIPATH, multipath)
        _at_least(node, noise.OFFSET, offset)
        _at_least(node, noise.RECEIVER_VELOCITY, step.quality.smoothness)  # such a receiver's errs with its fixes
        _at_least(node, noise.SLIP, slip)
        _at_least(node, noise.TURN, step.quality.turn_noise**2)
        kept = tuning.offset_time / (tuning.offset_time + step.dt)
        correlated, slip = correlated * kept, slip / (1 + step.dt / model.tuning.noise.long_time)


@part
def _at_least(node: Record, source: int, floor: float) -> None:
    node.short_term[source] = max(node.short_term[source], floor / node.long_term[source])
