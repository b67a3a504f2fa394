"""Where a report's base map comes from: a checked URL template of Web Mercator tiles, and whom to credit."""

import re
from dataclasses import dataclass
from urllib.parse import urlsplit

from navfilter.core.errors import InputError

OSM_TEMPLATE = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
OSM_CREDIT = "© OpenStreetMap contributors"
OSM_HOST = re.compile(r"(.+\.)?(openstreetmap\.(org|de|fr)|osm\.org)")
PLACEHOLDERS = ("{z}", "{x}", "{y}", "{-y}", "{s}", "{r}")
SUBDOMAINS = "abc"
HOST = re.compile(r"[a-z0-9-]+(\.[a-z0-9-]+)*")  # all that a Content-Security-Policy can name


@dataclass(frozen=True)
class TileSource:
    templates: list[str]  # one for each value of {s}
    origins: list[str]  # the page may load images from these alone
    host: str  # for people to read
    credit: str
    is_osm: bool


def tile_source(text: str, credit: str | None = None) -> TileSource:
    """From the values of --tiles and --tiles-credit. Errors do not quote the URL, which may hold a key."""
    template = OSM_TEMPLATE if text.strip().lower() == "osm" else text.strip()
    if not re.match(r"https?://", template, re.IGNORECASE):
        raise InputError("--tiles: write osm, or a URL such as https://HOST/{z}/{x}/{y}.png")
    if not template.isprintable():
        raise InputError("--tiles: the URL holds a line break or another character that cannot be printed")
    _check_placeholders(template)
    templates = list(dict.fromkeys(template.replace("{s}", letter) for letter in SUBDOMAINS))
    origins = list(dict.fromkeys(map(_origin, templates)))
    host = urlsplit(template).netloc.lower().replace("{s}", "*")
    is_osm = bool(OSM_HOST.fullmatch(host.partition(":")[0]))
    credit = (credit or "").strip()
    if is_osm and "OpenStreetMap" not in credit:  # their licence asks for it, whatever else is said
        credit = f"{credit} · {OSM_CREDIT}" if credit else OSM_CREDIT
    return TileSource(templates, origins, host, credit or f"Map: {host}", is_osm)


def _check_placeholders(template: str) -> None:
    for found in re.findall(r"\{[^{}]*\}|[{}]", template):
        if found not in PLACEHOLDERS:
            raise InputError(f"--tiles: {found} is not one of the placeholders {', '.join(PLACEHOLDERS)}")
    sent = template.partition("#")[0].replace("{-y}", "{y}")
    if missing := [name for name in ("{z}", "{x}", "{y}") if name not in sent]:
        raise InputError(f"--tiles: the URL lacks {' and '.join(missing)}; write https://HOST/{{z}}/{{x}}/{{y}}.png")


def _origin(url: str) -> str:
    try:
        parts = urlsplit(url)
        host, port = (parts.hostname or "").encode("idna").decode(), parts.port
    except ValueError:
        raise InputError("--tiles: the URL's host or port is not valid") from None
    if "@" in parts.netloc:
        raise InputError("--tiles: browsers load no images from a URL with a user name or password")
    if not HOST.fullmatch(host):
        raise InputError("--tiles: the URL's host must be an IPv4 address, or a name of letters, digits, - and {s}")
    return f"{parts.scheme}://{host}" + ("" if port is None else f":{port}")
