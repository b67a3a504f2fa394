import re
from dataclasses import asdict

import pandas as pd
import pytest
from typer.main import get_command

import navfilter
from manual.examples import ROOT, run_page
from manual.reference import PAGES, PARTS, refreshed
from navfilter import robust
from navfilter.cli import app
from navfilter.core.config import Config
from navfilter.core.settings_file import updated
from navfilter.engine.track_columns import COLUMNS
from navfilter.simulation import Scenario
from tests.released.surface import flags

EVERY_SECTION = updated(Scenario(), {"imu": {}, "gps": {"smoothing": {}}, "satellites": {"doppler": {}}})


@pytest.mark.parametrize(("part", "settings"), [("settings", Config()), ("scenario", EVERY_SECTION)])
def test_every_key_is_explained_under_its_section(part, settings):
    section, found = "", set()
    for line in PARTS[part]().splitlines():
        if heading := re.fullmatch(r"### `\[(.+)]`", line):
            section = f"{heading[1]}."
        elif row := re.fullmatch(r"\| `(\w+)` \|.*\| [^|]+\. \|", line):
            found.add(section + row[1])
    assert found == set(pd.json_normalize(asdict(settings)))


def test_a_section_shows_its_own_defaults():
    fixes, satellites = PARTS["scenario"]().split("### `[satellites]`")
    assert "| `max_error` | `400.0` | from 0 to 100000 |" in fixes and "| `max_error` | `120.0` |" in satellites


def test_every_flag_is_listed_under_its_command():
    sections = dict(section.split("\n", 1) for section in PARTS["commands"]().split("## ")[1:])
    for command, own in flags().items():
        if command != "navfilter":
            listed = set(re.findall(r"(?:`|, )(--?[\w-]+)", sections[command]))
            assert {flag for flag in own if flag.startswith("-")} <= listed, command


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_generated_text_is_not_stale(path):
    page = path.read_text(encoding="utf-8")
    if path.name == "commands.md" and not get_command(app).commands["replay"].params[0].help:
        pytest.skip("the oldest typer loses an argument's help under a new click")
    assert page == refreshed(page), "run `make reference`"


def test_every_public_name_is_listed():
    listed = set(re.findall(r"(?m)^### (?:robust\.)?(\w+)", PARTS["python"]()))
    assert {*navfilter.__all__, *robust.__all__} <= listed


def test_every_column_of_the_track_is_explained():
    page = (ROOT / "docs" / "reference" / "track.md").read_text(encoding="utf-8")
    assert set(COLUMNS) <= set(re.findall(r"`(\w+)`", page))


def test_the_code_names_only_pages_that_exist():
    sources = [path for folder in ("navfilter", "sim") for path in (ROOT / folder).rglob("*.py")]
    text = "".join(path.read_text(encoding="utf-8") for path in [*sources, *(ROOT / "notebooks").glob("*.ipynb")])
    pages = set(re.findall(r"docs/[\w/]+\.md", text))
    assert pages and [page for page in pages if not (ROOT / page).is_file()] == []


def test_an_example_that_fails_or_cannot_run_is_reported(tmp_path):
    page = tmp_path / "guide.md"
    blocks = ["sh\nmkdir out && cp data/README.md out/a.png", "sh\nfalse | cat\ntrue", "python\n1 / 0", "\nnavfilter"]
    page.write_text("".join(f"```{block}\n```\n" for block in blocks) + "![](../img/a.png) ![](../img/b.png)")
    assert [fault.splitlines()[0].removeprefix(f"{page}: ") for fault in run_page(page, tmp_path)] == [
        "line 4: exit code 1",
        "line 8: exit code 1",
        "line 11: a block must be sh or python, so that it can be run",
        "no block draws out/b.png",
    ]
    assert (tmp_path / "a.png").is_file()
