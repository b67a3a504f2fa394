import tomllib

import pytest

from navfilter.core.errors import InputError
from navfilter.estimation.models.tuning import FILE, constants
from sim.fit.record import mechanisms, moved, write_record


def test_every_mechanism_changes_constants_that_exist():
    assert mechanisms()
    for mechanism, values in mechanisms().items():
        assert values and values.keys() <= constants().keys(), mechanism
        assert all(value != constants()[name].value for name, value in values.items()), mechanism


def test_moves_keep_their_direction_range_and_type():
    for name, (value, (low, high), _) in constants().items():
        down, up = moved(name, -0.5), moved(name, 0.5)
        assert low <= down <= value <= up <= high and down < up, name
        assert type(down) is type(up) is type(value), name


def test_the_written_record_differs_in_the_changed_values_alone(tmp_path):
    changes = {name: moved(name, 0.3) for name in list(constants())[::2]}
    write_record(changes, tmp_path / "fitted.toml")
    text = (tmp_path / "fitted.toml").read_text("utf-8")
    values = {f"{s}.{key}": entry["value"] for s, keys in tomllib.loads(text).items() for key, entry in keys.items()}
    assert values == {name: constant.value for name, constant in constants().items()} | changes
    for line, original in zip(text.splitlines(), FILE.read_text("utf-8").splitlines(), strict=True):
        assert line == original or line.partition(",")[2] == original.partition(",")[2] != ""


def test_the_packages_own_record_is_never_written():
    with pytest.raises(InputError, match="would be overwritten"):
        write_record({}, FILE)
