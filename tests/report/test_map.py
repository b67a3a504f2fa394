"""The base map, in a browser, against a tile server on this machine that draws a spot at each fix."""

import io
import re
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from pyproj import Proj

from navfilter.core.config import Config
from navfilter.core.tables import Drive
from navfilter.engine.replay import replay_drive
from navfilter.report.outcome import Outcome
from navfilter.report.page import write_page
from navfilter.report.tiles import tile_source

MARKUP = """'"></script><img src=x onerror=document.title=1>&amp;"""
ORIGIN = 79.4321, 179.9951  # 100 m short of the antimeridian
MERCATOR, EQUATOR = Proj("EPSG:3857"), 2 * np.pi * 6378137
NEAR = np.array([0, 240 + 90j, 110 - 70j, -130 + 120j])
FAR = 1.7e6 - 3e6j + NEAR  # where the plane's north is far from true north, and its scale differs by direction
SPOTS = np.concatenate([NEAR, FAR, [-9e5 - 8e5j, 9e5 + 2e5j]])


def plane(lat, lon):
    return Proj(proj="aeqd", lat_0=lat, lon_0=lon, ellps="WGS84")


def on_tiles(origin, points):
    """(2, N) shares of the world's width, east and south."""
    x, y = MERCATOR(*plane(*origin)(points.real, points.imag, inverse=True))
    return 0.5 + np.array([x, -y]) / EQUATOR


class Tiles(BaseHTTPRequestHandler):
    """Rows count from the south."""

    def do_GET(self):
        zoom, column, from_south = map(int, self.path.split("/")[1:4])
        row = 2**zoom - 1 - from_south
        self.server.asked.append((zoom, column, row))
        if zoom > self.server.deepest:
            return self.send_error(404)
        x, y = on_tiles(ORIGIN, SPOTS) * 256 * 2**zoom - 256 * np.array([[column], [row]])
        centres = np.arange(256) + 0.5
        across, down = (np.exp(-((centres - each[:, None]) ** 2) / 18) for each in (x, y))
        picture = io.BytesIO()
        Image.fromarray(np.uint8(255 - 255 * np.minimum(down.T @ across, 1))).save(picture, "png")
        self.send_response(200)
        self.end_headers()
        return self.wfile.write(picture.getvalue())

    def log_message(self, *_):
        """Quietly."""


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as tiles:
        tiles.asked, tiles.deepest, tiles.origin = [], 19, f"http://127.0.0.1:{tiles.server_port}"
        threading.Thread(target=tiles.serve_forever, args=[0.01], daemon=True).start()
        yield tiles
        tiles.shutdown()


@pytest.fixture(scope="module")
def outcome():
    """A track among the near spots, with a fix at every spot."""
    lon, lat = plane(*ORIGIN)(SPOTS.real, SPOTS.imag, inverse=True)
    fixes = pd.DataFrame({"time": np.arange(len(SPOTS), dtype=float), "lat": lat, "lon": lon})
    result = replay_drive(Drive(fixes.assign(lat=ORIGIN[0], lon=ORIGIN[1])), Config())
    track = result.track.assign(lat=np.resize(lat[:4], len(lat)), lon=np.resize(lon[:4], len(lon)))
    return Outcome([replace(result, track=track, fixes=fixes)], None, {"gps": "gps.csv"})


def settled(page):
    page.wait_for_selector("body[aria-busy=false] .map[aria-busy=false]", state="attached")
    return page


def look_at(page, centre, metres):
    x, y, half = centre.real, centre.imag, metres / 2
    page.evaluate("showPlan", [x - half, x + half, y - half, y + half])
    return settled(page)


def misses(page):
    """Pixels on the screen from each fix's mark to the middle of its spot on the map."""
    area = page.locator(".map").bounding_box()
    marks = page.eval_on_selector_all("#plan .point", "all => all.map(each => each.getBoundingClientRect().toJSON())")
    picture = page.screenshot(clip=area, style="#plan .plot, .map-credit { visibility: hidden }")
    darkness = 255.0 - np.array(Image.open(io.BytesIO(picture)).convert("L"))
    rows, columns = np.indices(darkness.shape) + 0.5
    pixels = columns + area["x"] + 1j * (rows + area["y"])
    found = []
    for mark in marks:
        centre = complex(mark["x"] + mark["width"] / 2, mark["y"] + mark["height"] / 2)
        near = abs(pixels - centre) < 30
        assert darkness[near].max() > 100
        found.append(abs(np.average(pixels[near], weights=darkness[near] ** 2) - centre))
    return np.array(found)


def tiles_in_view(page, zoom):
    (left, right), (bottom, top) = page.eval_on_selector(
        "#plan .plot", "({layout: l}) => [l.xaxis.range, l.yaxis.range]"
    )
    points = (np.linspace(left, right, 300) + 1j * np.linspace(bottom, top, 200)[:, None]).ravel()
    return {(zoom, *tile) for tile in np.floor(on_tiles(ORIGIN, points) * 2**zoom).astype(int).T.tolist()}


def test_tiles_lie_under_the_fixes_and_only_those_in_view_are_fetched(visit, server, outcome, tmp_path):
    write_page(outcome, tmp_path / "r.html", tile_source(server.origin + "/{z}/{x}/{-y}/" + MARKUP, MARKUP))
    page = settled(visit(tmp_path / "r.html", tiles=server.origin, offline=False))
    page.locator("#plan .plot").scroll_into_view_if_needed()
    assert page.inner_text(".map-credit") == MARKUP and page.locator("img").count() == 0
    assert f"from 127.0.0.1:{server.server_port}, which tells that host where" in page.inner_text("#plan")
    assert page.get_attribute("[http-equiv]", "content").endswith(f"img-src data: blob: {server.origin}")
    # The view has 0.35 m a pixel, and at this latitude zoom 16 has 0.44.
    assert sorted(server.asked) == sorted(tiles_in_view(page, 16))
    assert {0, 2**16 - 1} <= {column for _, column, _ in server.asked}
    assert misses(page) == pytest.approx([0] * 4, abs=1)

    area = page.locator(".map").bounding_box()
    page.mouse.move(area["x"] + 300, area["y"] + 300)
    page.mouse.down()
    page.mouse.move(area["x"] + 312, area["y"] + 325, steps=2)
    assert misses(settled(page)) == pytest.approx([0] * 4, abs=1)  # in the middle of the drag
    page.mouse.up()

    assert misses(look_at(page, FAR.mean(), 400)) == pytest.approx([0] * 4, abs=1)
    server.asked.clear()
    wide = misses(look_at(page, 0j, 2.4e6))  # with the pole in view; the near spots merge
    assert len(wide) >= 3 and wide.max() < 1 and 0 < len(server.asked) <= 48

    server.deepest = 15
    assert misses(look_at(page, NEAR[1], 250)).max() < 1  # from coarser tiles
    assert page.inner_text(".map-note") == ""

    server.asked.clear()
    page.uncheck("#show-map")
    look_at(page, 5e4 + 0j, 1000)
    assert not page.is_visible(".map canvas") and page.inner_text(".map-note") == "" and not server.asked
    server.deepest = -1
    page.check("#show-map")
    assert "The map did not load" in settled(page).inner_text(".map-note")
    server.deepest = 19
    page.evaluate("dispatchEvent(new Event('online'))")
    assert settled(page).is_visible(".map-credit") and page.inner_text(".map-note") == ""

    points = np.array([0, 3 + 4j, -2e4 + 1e3j, 3e6 - 2e6j, -7e6j, -1.5e7 + 1e6j])
    for lat, lon in [(0, 0), (-33.9, 151.2), (64.1, -21.9), (-16.8, -179.999)]:
        calls = [[{"lat": lat, "lon": lon}, point.real, point.imag] for point in points]
        places = np.array(page.evaluate("calls => calls.map(call => toMercator(...call))", calls)).T
        np.testing.assert_allclose(places % 1, on_tiles((lat, lon), points), rtol=0, atol=0.002 / EQUATOR)


def test_offline_the_page_works_and_says_why_it_has_no_map(visit, server, outcome, tmp_path):
    source = replace(tile_source("osm"), templates=[server.origin + "/{z}/{x}/{y}"], origins=[server.origin])
    write_page(outcome, tmp_path / "r.html", source)
    page = settled(visit(tmp_path / "r.html", width=360, tiles=server.origin))
    assert "The map did not load" in page.inner_text(".map-note") and not server.asked
    assert page.locator("#plan .point").count() == 4 and page.locator("#plan .ygrid").count() > 0
    assert page.text_content(".map-credit") == "© OpenStreetMap contributors"
    assert page.get_attribute(".map-credit a", "href") == "https://www.openstreetmap.org/copyright"
    assert "sends no Referer" in page.inner_text("#plan")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_only_a_page_with_a_map_holds_coordinates(outcome, tmp_path):
    for tiles, expected in [(None, 0), (tile_source("osm"), 2)]:
        write_page(outcome, tmp_path / "r.html", tiles)
        assert len(re.findall(r"79\.432|179\.995", (tmp_path / "r.html").read_text(encoding="utf-8"))) == expected
