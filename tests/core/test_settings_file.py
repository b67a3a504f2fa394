from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from navfilter.core.errors import InputError
from navfilter.core.settings_file import MAX_BYTES, Range, Settings, load_settings, updated


@dataclass(frozen=True)
class Lamp(Settings):
    watts: Annotated[float, Range(0, 100)] = 40.0
    colour: Literal["red", "white"] = "white"


@dataclass(frozen=True)
class Room(Settings):
    area: float = 9.0
    doors: Annotated[int, Range(1)] | None = None
    heated: bool = True
    name: str = "hall"
    corners: tuple[tuple[float, float], ...] = ()
    lamp: Lamp = Lamp(watts=60)
    spare: Lamp | None = None


@pytest.fixture
def load(tmp_path):
    def run(content):
        path = tmp_path / "room.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings(path, Room())

    return run


def test_a_file_changes_only_what_it_names(load):
    room = load('version = 1\narea = 12\ncorners = [[0, 1.5]]\nlamp.colour = "red"\n[spare]\n')
    assert room == Room(area=12.0, corners=((0.0, 1.5),), lamp=Lamp(60.0, "red"), spare=Lamp())
    assert type(room.area) is float
    assert load("") == Room()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_as_editors_save_them(load, encoding):
    assert load('name = "café"  # 20°\r\n[lamp]\r\nwatts = 5\r\n'.encode(encoding)) == Room(name="café", lamp=Lamp(5))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("area = 1\narea 2", "is not valid TOML: .*line 2"),
        (b"\x00\x81\xff\x01", "is not valid TOML"),
        ("[lamp]\nwats = 1", r"lamp.wats: unknown key; did you mean watts\?"),
        ("[lamp]\nzzz = 1", "lamp.zzz: unknown key; choose from watts, colour"),
        ("watts = 1", r"watts: unknown key; it belongs under \[lamp\] or \[spare\]"),
        ('area = "9"', "area: must be a number, not '9'"),
        ("area = true", "area: must be a number"),
        ("heated = 1", "heated: must be true or false"),
        ("doors = 1.5", "doors: must be a whole number"),
        ("doors = 0", "doors: must be at least 1, not 0"),
        ("area = nan", "area: must be finite"),
        ("area = -inf", "area: must be finite"),
        ("area = " + "9" * 400, "area: must be finite"),
        ("spare.watts = 101", "spare.watts: must be from 0 to 100, not 101"),
        ('lamp.colour = "blue"', "lamp.colour: must be one of 'red', 'white'"),
        ("lamp = 3", r"lamp: must be a \[section\]"),
        ("[area]", "area: must be a number"),
        ("corners = [[1, 2], [3]]", "corners: item 2: must be a list of 2 values"),
        ("version = 2", "version: 2 is newer"),
        ('version = "1"', "version: must be a whole number"),
        pytest.param("area = " + "[" * 5000, "(is nested too deeply|is not valid TOML)", id="nested"),
        pytest.param("#" * (MAX_BYTES + 1), "is too large", id="large"),
    ],
)
def test_bad_files_get_one_line(load, content, message):
    with pytest.raises(InputError, match=f"room.toml: {message}") as error:
        load(content)
    assert "\n" not in str(error.value)


def test_unreadable_paths(tmp_path):
    for path in (tmp_path, tmp_path / "absent.toml"):
        with pytest.raises(InputError, match="cannot be read"):
            load_settings(path, Room())


@pytest.mark.filterwarnings("error")
def test_python_values_get_the_same_checks():
    assert Room(area=np.float32(2), doors=np.int64(3)) == Room(area=2.0, doors=3)
    with pytest.raises(InputError, match="^watts: must be from 0 to 100"):
        Lamp(watts=-1)


KEYS = st.sampled_from(["area", "doors", "heated", "name", "corners", "lamp", "spare", "watts", "colour"])
SCALARS = st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.dates()
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=2))


@given(KEYS, VALUES)
def test_any_value_is_refused_or_frozen(key, value):
    with suppress(InputError):
        room = updated(Room(), {key: value})
        assert hash(room) == hash(updated(room, {}))
