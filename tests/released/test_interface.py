"""Programs written against the release keep working: today's interface may only add to the recorded one."""

import json

import pytest

import navfilter
from tests.released import surface

WIDENINGS = {("kind", "keyword_only", "positional_or_keyword"), ("kind", "Path", "str"), ("repeats", False, True)}


def breaks(old, new):
    """How calls that fit the flags or parameters `old` could fail, or mean something else, under `new`."""
    for name, facts in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        for fact, value in facts.items():
            now = new[name].get(fact)
            if now != value and value != "required" and (fact, value, now) not in WIDENINGS:
                yield f"{name}: {fact} was {value} and is {now}"
    yield from (f"{name} is new and required" for name in new.keys() - old if new[name].get("default") == "required")


@pytest.fixture(params=["interface.json", "0.3.0/interface.json"])
def released(request):
    return json.loads((surface.FIXTURES / request.param).read_text())


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return surface.outputs(tmp_path_factory.mktemp("outputs"))


@pytest.mark.parametrize("part", ["flags", "signatures"])
def test_released_calls_still_fit(part, released):
    now = getattr(surface, part)()
    assert released[part].keys() <= now.keys()
    assert [f"{name}: {line}" for name, old in released[part].items() for line in breaks(old, now[name])] == []


def test_bad_input_is_still_a_value_error():
    assert issubclass(navfilter.InputError, ValueError)


@pytest.mark.parametrize("part", ["attributes", "columns"])
def test_released_names_remain(part, released, today):
    gone = [f"{owner}: {name}" for owner, old in released[part].items() for name in set(old) - set(today[part][owner])]
    assert gone == []


def test_released_json_keys_keep_their_types(released, today):
    for command, old in released["json"].items():
        new = today["json"][command]
        typed = {path: kind for path, kind in old.items() if kind != "null"}
        assert {path: new.get(path) for path in typed} == typed, command
        for path in old.keys() - typed:  # a null may have become a value or an object
            assert any(f"{key}.".startswith(f"{path}.") for key in new), (command, path)


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: None, []),
        (lambda a=0, b=1, c=2: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, b=5, *, c=2: None, ["b: default was 1 and is 5"]),
        (lambda a, b, *, c=2: None, ["b: default was 1 and is required"]),
        (lambda a, d=0, b=1, *, c=2: None, ["b: position was 1 and is 2"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new and required"]),
    ],
)
def test_additions_pass_and_changes_do_not(change, broken):
    old = surface.parameters(lambda a, b=1, *, c=2: None)
    assert list(breaks(dict(old), dict(surface.parameters(change)))) == broken
