"""Puts into words what a pipeline found wrong with its sensors."""

from collections.abc import Iterator, Mapping, Sequence

from navfilter.core.geodesy import GRAVITY
from navfilter.core.numerics.arrays import Record
from navfilter.core.tables import satellite_name
from navfilter.engine.pipeline import Pipeline
from navfilter.estimation.frontend.imu.axes import Signs
from navfilter.estimation.frontend.imu.levelled import Imu
from navfilter.estimation.frontend.odometry.hypotheses import DEGREE, KILOMETRES_AN_HOUR, MILES_AN_HOUR
from navfilter.estimation.integrity import guard
from navfilter.estimation.models.tuning import default_tuning

NOTABLE_HOLES = 5.0  # s in all; the ends of two logs seldom line up better
NOTABLE_SHARE, NOTABLE_COUNT = 0.05, 10  # of velocities; any receiver's lags now and then
FACTOR_FAULTS = {
    KILOMETRES_AN_HOUR: "looks like km/h, not m/s",
    MILES_AN_HOUR: "looks like mph, not m/s",
    -1.0: "has the wrong sign (counter-clockwise must be positive)",
    DEGREE: "looks like degrees per second, not rad/s",
    -DEGREE: "looks like degrees per second with the wrong sign (counter-clockwise rad/s are expected)",
}
NOTABLE_EXCLUSIONS, MOST_NAMED = 5, 6  # epochs; satellites
SPELL_FAULTS = {
    guard.REVERSED_DOPPLER: "the Doppler has the wrong sign {}; it is reversed there",
    guard.UNUSABLE_DOPPLER: "the Doppler is constant, or in other units, {}; the track does without it there",
    guard.REPLACED_ROWS: "the filter left the satellites' own fit {}; the track gives that fit there",
    guard.REJECTED_RANGES: "the track rejects most of the pseudoranges {}; either they or the track are wrong there",
    guard.REJECTED_FIXES: "the track rejects most of the fixes {}; either they or the track are wrong there",
}
SIGN_FAULTS = {
    Signs(-1, -1): "the axes look left-handed, as when one is negated or two are swapped",
    Signs(-1, 1): "the accelerometer looks negated, or the axes left-handed, since the turns come out mirrored",
    Signs(1, -1): "the gyro has the wrong sign (counter-clockwise must be positive)",
}


def sensor_warnings(pipeline: Pipeline, names: Mapping[str, str], systems: Sequence[str]) -> Iterator[str]:
    """A line for each fault. `names` says what to call each of the drive's tables, and `systems` each constellation."""
    coverage, imu = pipeline.preparation.coverage, pipeline.timeline.imu
    if "imu" in names:
        yield from (f"{names['imu']}: {warning}" for warning in _imu_warnings(imu, coverage.start))
    if (frozen := pipeline.timeline.limits.frozen[0])["count"]:
        times = _times(frozen, coverage.start)
        yield f"{names['imu']}: the IMU repeats one sample {times}; the track does without it there"

    false, given = pipeline.preparation.gnss_only.false_velocities
    if false > NOTABLE_SHARE * given + NOTABLE_COUNT:
        yield (
            f"{names.get('fixes', 'fixes')}: the receiver's speed and course contradict its positions at {false} of "
            f"{given} fixes; the track does without them there"
        )
    yield from clock_warnings(pipeline, names, "the track does without it once that is clear")
    yield from _odometry_warnings(pipeline, names)
    yield from _guard_warnings(pipeline, names, systems)

    for sensor, covered in (("odometry", coverage.wheel), ("imu", coverage.imu + imu.withheld + frozen["seconds"])):
        if sensor in names and coverage.total - covered > NOTABLE_HOLES and (sensor != "imu" or imu.force_unit):
            what = "the odometry is" if sensor == "odometry" else "the IMU is"
            yield (
                f"{names[sensor]}: {what} missing for {coverage.total - covered:.0f} s of {coverage.total:.0f} s; "
                "the track does without there"
            )
    for sensor, count in pipeline.timeline.limits.skipped.items():
        yield f"{names[sensor]}: left out {count} samples with physically impossible values"
    if spikes := pipeline.timeline.spikes:
        yield f"{names['odometry']}: the wheel speed jumps impossibly in {spikes} steps; the track does without there"
    if early := pipeline.timeline.early_ranges:
        yield f"{names['pseudoranges']}: {early} pseudoranges from before the first position are not used"


def clock_warnings(pipeline: Pipeline, names: Mapping[str, str], response: str) -> Iterator[str]:
    offsets = {sensor: offset for sensor, offset in pipeline.check.offsets._asdict().items() if sensor in names}
    for sensor, offset in offsets.items():
        if offset:
            shared = all(
                abs(other - offset) < default_tuning().odometry_check.estimated_delay for other in offsets.values()
            )
            cure = f"--gps-delay {pipeline.timeline.delay - offset:.1f}" if shared else "Correcting its time stamps"
            side = "ahead of" if offset > 0 else "behind"
            yield (
                f"{names[sensor]}: its clock is {abs(offset):.1f} s {side} the fixes; {response}. "
                f"{cure} removes the offset"
            )


def _times(spells: Record, start: float) -> str:
    first, last = spells["first"] - start, spells["last"] - start
    return f"for {max(spells['seconds'], 1):.0f} s between {first:.0f} and {last:.0f} s into the drive"


def _guard_warnings(pipeline: Pipeline, names: Mapping[str, str], systems: Sequence[str]) -> Iterator[str]:
    start, satellites = pipeline.preparation.coverage.start, pipeline.guard.satellites
    for kind, fault in SPELL_FAULTS.items():
        if (spells := pipeline.guard.spells[kind])["count"]:
            sensor = "fixes" if kind == guard.REJECTED_FIXES else "pseudoranges"
            yield f"{names.get(sensor, sensor)}: " + fault.format(_times(spells, start))
    excluded = satellites[satellites["exclusions"] >= NOTABLE_EXCLUSIONS]
    # In a canyon, a small misfit that comes and goes is not worth a warning.
    excluded = excluded[
        (excluded["largest_fault"] > default_tuning().guard.longest_reflection)
        | (3 * excluded["exclusions"] > excluded["epochs"])
    ]
    for one in excluded[(-excluded["exclusions"]).argsort(kind="stable")[:MOST_NAMED]]:
        name = satellite_name(systems[one["system"]], int(one["sat"]))
        yield (
            f"{names['pseudoranges']}: the other satellites show {name} to be wrong by up to "
            f"{one['largest_fault']:,.0f} m in {one['exclusions']} epochs between {one['first_excluded'] - start:.0f} "
            f"and {one['last_excluded'] - start:.0f} s into the drive; it is left out there"
        )


def _odometry_warnings(pipeline: Pipeline, names: Mapping[str, str]) -> Iterator[str]:
    check, start, wheels = pipeline.check, pipeline.preparation.coverage.start, names.get("odometry", "")
    gyro = names["imu"] if pipeline.preparation.coverage.imu else wheels
    for name, quantity, verdict in ((wheels, "wheel speed", check.speed), (gyro, "yaw rate", check.turn)):
        if verdict.factor != 1:
            scale = f"reads {1 / verdict.factor:.2f} times the turns of the fixes, as with skid steering"
            yield (
                f"{name}: the {quantity} {FACTOR_FAULTS.get(verdict.factor, scale)}; corrected once that was clear, "
                f"{verdict.corrected_at - start:.0f} s into the drive"
            )
        if failures := verdict.failures:
            lasting = sum(end - first for first, end in failures)
            yield (
                f"{name}: the {quantity} contradicts the fixes for {lasting:.0f} s, first from "
                f"{failures[0][0] - start:.0f} s into the drive; the track does without it there"
            )
    if reversals := check.reversals:
        yield (
            f"{wheels}: the wheel speed has no sign, though the vehicle reverses, first about "
            f"{min(reversals)[0] - start:.0f} s into the drive; the fixes supply it"
        )


def _imu_warnings(imu: Imu, start: float) -> Iterator[str]:
    if imu.force_unit == GRAVITY:
        yield "the accelerometer looks like g, not m/s²; converted"
    if imu.force_unit == 0:
        yield "the accelerometer does not show gravity, in m/s² or in g, so the IMU is not used"
    if imu.rate_unit != 1:
        yield "the gyro looks like degrees per second, not rad/s; converted once that was clear"
    if fault := SIGN_FAULTS.get(imu.signs):
        yield f"{fault}; corrected once that was clear, {imu.corrected_at - start:.0f} s into the drive"
    if moves := imu.moves:
        times = f" {len(moves)} times, first" if len(moves) > 1 else ""
        yield (
            f"the IMU moved on its mount{times} between {max(moves[0][0] - start, 0):.0f} and "
            f"{moves[0][1] - start:.0f} s into the drive; the track does without it there, and finds the mounting again"
        )
    if imu.mounting_lost:
        yield "the given imu_mounting does not hold after that, so only the gyro is used; leave the setting out"
