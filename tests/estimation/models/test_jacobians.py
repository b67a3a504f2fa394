import numpy as np
import pytest

from navfilter.core.config import Config
from navfilter.estimation.models import noise
from navfilter.estimation.models import state as s
from navfilter.estimation.models.assumptions import make_model
from navfilter.estimation.models.measurements import KINDS, linearise_measurements
from navfilter.estimation.models.stage import STAGE
from navfilter.estimation.models.steps import RANGE, STEP
from navfilter.estimation.models.transition import linearise_transition
from navfilter.estimation.models.tuning import default_tuning

WHEEL, IMU = {"has_turn": True, "has_wheel": True}, {"has_turn": True, "has_imu": True}
MODES = {
    "wheel": (WHEEL, {}),
    "wheel, resting": (WHEEL, {"resting": True}),
    "wheel, parked": (WHEEL, {"resting": True, "parked": True}),
    "wheel, starting": (WHEEL, {"retimes": 1}),
    "wheel, persistent residual": (WHEEL, {"persistent_residual": 3 + 4j}),
    "wheel, restart": (WHEEL, {"event": s.FULL_RESTART}),
    "wheel, no gyro": ({"has_wheel": True}, {}),
    "wheel, with ranges": (WHEEL, {"ranged": True}),
    "ranges alone": ({}, {"ranged": True}),
    "imu": (IMU, {}),
    "imu, resting": (IMU, {"resting": True}),
    "imu, turning round": (IMU, {"turns_round": True}),
    "imu and wheel": (IMU | WHEEL, {}),
    "gyro alone": ({"has_turn": True}, {}),
    "fixes alone": ({}, {}),
    "fixes alone, from now": ({}, {"retimes": -1}),
    "first step": ({"reset": True}, {}),
}


def check_jacobian(function, x):
    """`function` gives a value and its claimed Jacobian."""
    claimed = function(x)[1]
    steps = 1e-3 * np.eye(len(x))
    numerical = np.column_stack([(function(x + step)[0] - function(x - step)[0]) / 2e-3 for step in steps])
    assert np.count_nonzero(claimed)
    assert claimed == pytest.approx(numerical, abs=3e-5)


def random_case(name, seed):
    rng = np.random.default_rng(seed)
    plane = lambda: complex(*rng.normal(size=2))  # noqa: E731
    step, node, ranges = np.zeros(1, STEP)[0], np.zeros(1, s.NODE)[0], np.zeros(6, RANGE)
    values = {"dt": 0.8, "turn": rng.uniform(-0.5, 0.5), "distance": rng.normal(0, 8), "speed": rng.normal(0, 10)}
    values |= {field: plane() for field in ("delta_v", "levelling", "point", "velocity")}
    values |= {
        "nose": np.exp(1j * rng.uniform(0, 7)),
        "has_fix": True,
        "factor": 1,
        "velocity_valid": 1,
        "speed_change": 1.5,
        "centre": 3000 * plane(),
    }
    for field, value in (values | MODES[name][0]).items():
        groups = (step, step["motion"], step["imu"], step["fix"], step["quality"])
        next(group for group in groups if field in group.dtype.names)[field] = value
    flags = {
        "keys": s.KEYS,
        "aligned": True,
        "frame_aligned": True,
        "uses_fix": True,
        "long_term": 1,
        "short_term": 1,
    }
    for field, value in (flags | MODES[name][1]).items():
        node[field] = value
    step["aiding"] = 1, 0.2, 40.0, 10.0, 2.0
    ranges["system"], ranges["expected_error"] = [0, 0, 1, 2, 5, s.MAX_SYSTEMS - 1], 1
    ranges["point"], ranges["up"] = [1e7 * plane() for _ in ranges], rng.uniform(3e6, 2e7, len(ranges))
    ranges["velocity"], ranges["climb"] = [2000 * plane() for _ in ranges], rng.normal(0, 500, len(ranges))
    ranges["pseudorange"][1] = ranges["rate"][2] = np.nan
    config = Config(lever_arm=(2.0, -0.5), imu_mounting=(0.0, 0.0, 0.0) if seed % 2 else None)
    x = 0.3 * rng.normal(size=s.KEYS)
    x[[s.HEADING, s.IMU_FRAME]] += 1.5
    x[s.VELOCITY : s.VELOCITY + 2] *= 20
    return np.zeros(1, STAGE)[0], step, node, make_model(config, default_tuning())[0], ranges, x


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MODES)
def test_transition_jacobian(name, seed):
    stage, step, node, model, ranges, x = random_case(name, seed)

    def transition(x):
        linearise_transition(stage, step, node, model, ranges, x)
        return stage["predicted"].copy(), stage["F"].copy()

    if name == "first step":
        assert not transition(x)[1].any()
    else:
        check_jacobian(transition, x)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MODES)
def test_measurement_jacobian(name, seed):
    stage, step, node, model, ranges, x = random_case(name, seed)
    stage["keys"] = s.KEYS

    def measurements(x):
        linearise_measurements(stage, step, node, model, ranges, x)
        return -stage["residual"][: stage["rows"]], stage["H"][: stage["rows"]].copy()

    check_jacobian(measurements, x)


@pytest.mark.parametrize("name", ["wheel", "wheel, with ranges", "imu", "imu and wheel"])
def test_the_noise_inputs_are_the_derivatives_by_the_sensors_errors(name):
    stage, step, node, model, ranges, x = random_case(name, 0)

    def predicted(bias=0.0, distance=0.0):
        state, moved = x.copy(), np.array([step])[0]
        state[s.GYRO_BIAS] += bias
        moved["motion"]["distance"] += distance
        linearise_transition(stage, moved, node, model, ranges, state)
        return stage["predicted"] - np.eye(s.KEYS)[s.GYRO_BIAS] * bias

    by_turn = (predicted(bias=-1e-4) - predicted(bias=1e-4)) / (2e-4 * step["dt"])
    by_distance = (predicted(distance=1e-4) - predicted(distance=-1e-4))[:2] / 2e-4
    predicted()
    inputs = dict(zip(stage["noise_source"][: stage["noises"]].tolist(), stage["G"], strict=False))
    assert inputs[noise.TURN] == pytest.approx(by_turn, abs=1e-4)
    if step["motion"]["has_wheel"]:  # the model leaves out the scale and the arc, which change only its length
        ratio = complex(*inputs[noise.DISTANCE][:2]) / complex(*by_distance)
        assert ratio * (1 + x[s.SPEED_SCALE] + x[s.SLIP]) == pytest.approx(1, abs=0.02)


def noise_inputs(stage, source):
    """The rows of G that belong to one source of noise."""
    return stage["G"][: stage["noises"]][stage["noise_source"][: stage["noises"]] == source].copy()


@pytest.mark.parametrize("name", ["imu", "imu and wheel"])
def test_the_accelerometers_noise_inputs_are_the_derivatives_by_its_change_of_velocity(name):
    stage, step, node, model, ranges, x = random_case(name, 0)

    def predicted(error):
        moved = np.array([step])[0]
        moved["imu"]["delta_v"] += error / complex(*x[s.IMU_FRAME : s.IMU_FRAME + 2])  # the noise is in the plane
        linearise_transition(stage, moved, node, model, ranges, x)
        return stage["predicted"].copy()

    numerical = [(predicted(1e-3 * axis) - predicted(-1e-3 * axis)) / 2e-3 for axis in (1, 1j)]
    assert noise_inputs(stage, noise.FORCE) == pytest.approx(np.array(numerical), abs=1e-8)


def test_without_a_gyro_the_steering_noise_enters_as_a_turn_would():
    stage, step, node, model, ranges, x = random_case("wheel, no gyro", 0)

    def predicted(turn):
        turned = np.array([step])[0]
        turned["motion"]["has_turn"], turned["motion"]["turn"] = True, x[s.GYRO_BIAS] * step["dt"] + turn
        linearise_transition(stage, turned, node, model, ranges, x)
        return stage["predicted"].copy()

    numerical = (predicted(1e-4) - predicted(-1e-4)) / 2e-4
    linearise_transition(stage, step, node, model, ranges, x)
    assert noise_inputs(stage, noise.STEERING) == pytest.approx(numerical[None], abs=1e-6)


@pytest.mark.parametrize(
    ("source", "rates"), [(noise.MANOEUVRE, [s.VELOCITY, s.VELOCITY + 1]), (noise.CLOCK, [s.CLOCK_RATE])]
)
def test_noise_on_a_rate_acts_for_half_the_step(source, rates):
    stage, step, node, model, ranges, x = random_case("ranges alone", 0)
    linearise_transition(stage, step, node, model, ranges, x)
    half_step = (np.eye(s.KEYS) + stage["F"]) / 2
    assert noise_inputs(stage, source) == pytest.approx(half_step[:, rates].T, abs=0.005)  # the velocity also decays


def test_the_modes_above_reach_every_kind_of_measurement():
    reached = set()
    for name in MODES:
        stage, step, node, model, ranges, x = random_case(name, 1)
        stage["keys"] = s.KEYS
        linearise_measurements(stage, step, node, model, ranges, x)
        kinds = stage["row_kind"][: stage["rows"]]
        assert stage["first_row"][: len(KINDS) + 1].tolist() == kinds.searchsorted(range(len(KINDS) + 1)).tolist()
        reached |= set(kinds)
    assert reached == set(range(len(KINDS)))
