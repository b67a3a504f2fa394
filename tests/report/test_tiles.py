import pytest

from navfilter.core.errors import InputError
from navfilter.report.tiles import tile_source


def test_osm_is_the_standard_layer_and_keeps_its_credit():
    source = tile_source("osm")
    assert source.templates == ["https://tile.openstreetmap.org/{z}/{x}/{y}.png"]
    assert (source.origins, source.credit) == (["https://tile.openstreetmap.org"], "© OpenStreetMap contributors")
    other = tile_source("https://{s}.tile.openstreetmap.fr/hot/{z}/{x}/{y}.png", "HOT")
    assert other.credit == "HOT · © OpenStreetMap contributors"
    assert tile_source("https://notopenstreetmap.org/{z}/{x}/{y}").credit == "Map: notopenstreetmap.org"


def test_each_subdomain_is_an_origin():
    source = tile_source("HTTPS://{s}.Bücher.example:8443/t?z={z}&x={x}&y={-y}{r}")
    assert source.origins == [f"https://{letter}.xn--bcher-kva.example:8443" for letter in "abc"]
    assert source.host == "*.bücher.example:8443"


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        ("", "write osm, or a URL"),
        ("tiles.example/{z}/{x}/{y}.png", "write osm, or a URL"),
        ("file:///tiles/{z}/{x}/{y}.png", "write osm, or a URL"),
        ("https://tiles.example/{z}/1/2.png", "lacks {x} and {y}"),
        ("https://tiles.example/#map={z}/{x}/{y}", "lacks {z} and {x} and {y}"),
        ("https://tiles.example/{z}/{x}/{y}?key={apikey}", "{apikey} is not one of the placeholders"),
        ("https://tiles.example/{z}/{x}/{y.png", "{ is not one of the placeholders"),
        ("https://tiles.example/{z}/{x}/\n{y}", "line break"),
        ("https://tiles.example:port/{z}/{x}/{y}", "host or port is not valid"),
        ("https://me:secret@tiles.example/{z}/{x}/{y}", "user name or password"),
        ("https:///{z}/{x}/{y}", "host must be"),
        ("https://{z}.tiles.example/{x}/{y}", "host must be"),
        ("https://tiles.example; img-src */{z}/{x}/{y}", "host must be"),
    ],
)
def test_a_bad_template_is_refused(template, cause):
    with pytest.raises(InputError, match="^--tiles: ") as refusal:
        tile_source(template)
    assert cause in str(refusal.value) and "secret" not in str(refusal.value)
