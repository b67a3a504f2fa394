import pytest

from navfilter.core.settings_file import updated
from navfilter.simulation import Scenario, simulate


@pytest.fixture
def ideal():
    """Simulate a busy drive with perfect sensors, apart from the sections given."""
    perfect = {
        "duration": 300,
        "vehicle": {"corner_probability": 0.5, "stop_probability": 0.5, "reverse_probability": 0.7},
        "odometry": {"speed_sigma": 0, "yaw_rate_sigma_deg": 0},
        "gps": {"sigma": 0, "velocity_sigma": 0},
    }
    return lambda seed=0, **sections: simulate(updated(updated(Scenario(), perfect), sections), seed)
