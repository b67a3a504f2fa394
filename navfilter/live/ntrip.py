"""An NTRIP client, for casters of versions 1 and 2.

No message here quotes the address as it was typed, or what a caster answered, since either may hold the password.
"""

import base64
import math
import netrc
import os
import re
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import navfilter
from navfilter.core.addresses import without_credentials
from navfilter.core.errors import InputError
from navfilter.live.network import CHUNK, CONNECT_TIMEOUT, connect

PORTS = {"ntrip": 2101, "ntrips": 443}
GGA_INTERVAL = 10.0  # s
SILENCE = 60.0  # s without data, after which the connection is made anew
LONGEST_HEAD = 1 << 14  # bytes of an answer's header, or of a chunk's
_LONGEST_TABLE = 1 << 20  # bytes of a source table that are searched for names
_POLL = 0.2  # s between looks for a position to send
_FORM = "write ntrip://HOST:PORT/MOUNT, or ntrips:// for TLS"


@dataclass(frozen=True)
class Mount:
    scheme: str
    host: str
    port: int
    name: str
    credentials: tuple[str, str] | None = field(repr=False)

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host.encode('idna').decode()}:{self.port}"


def parse_mount(text: str) -> Mount:
    scheme, _, rest = text.partition("://")
    login, _, place = rest.rpartition("@")  # by hand, since passwords hold slashes and the like
    try:
        url = urlsplit(f"//{place}")
        port, host = PORTS[scheme.lower()] if url.port is None else url.port, url.hostname or ""
        host.encode("idna")
    except ValueError:
        raise InputError(f"{without_credentials(text)}: needs a host's name or address, and a port; {_FORM}") from None
    if not (host and port and url.path.strip("/")) or url.query or url.fragment:
        raise InputError(f"{without_credentials(text)}: {_FORM}")
    user, has_password, password = login.partition(":")
    credentials = _credentials(host, unquote(user), unquote(password) if has_password else None)
    return Mount(scheme.lower(), host, port, unquote(url.path.strip("/")), credentials)


def _credentials(host: str, user: str, password: str | None) -> tuple[str, str] | None:
    """From the address, or else the environment, or else a netrc file."""
    user = user or os.environ.get("NAVFILTER_NTRIP_USER", "")
    if password is None:
        password = os.environ.get("NAVFILTER_NTRIP_PASSWORD")
    if password is None and (entry := _netrc_entry(host)) and user in ("", entry[0]):
        user, password = entry
    return (user, password or "") if user or password else None


def _netrc_entry(host: str) -> tuple[str, str] | None:
    """A `default` entry is passed over, since it was not meant for this caster."""
    path = Path(os.environ.get("NETRC") or os.path.expanduser("~/.netrc"))  # noqa: PTH111, which needs no home
    try:
        entry = netrc.netrc(path).hosts.get(host)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (netrc.NetrcParseError, UnicodeError) as error:
        raise InputError(f"{path}: line {getattr(error, 'lineno', 1)} is not in netrc's format") from None
    return None if entry is None else (entry[0], entry[2] or "")


class Client:
    """`gga` gives the rover's latest position, or nothing. It is called from the thread that reads."""

    def __init__(self, mount: Mount) -> None:
        self.gga: Callable[[], bytes] = bytes
        self._mount, self._version, self._was_served = mount, 2, False

    @contextmanager
    def open(self) -> Iterator[Callable[[], bytes]]:
        """An OSError is worth another attempt, and an InputError is not."""
        try:
            with connect(self._mount.host, self._mount.port) as plain, self._secured(plain) as link:
                link.sendall(self._request())
                answer = _Answer(link)
                is_chunked = self._accept(answer)
                self._was_served = True
                answer.start_stream(lambda: self.gga())
                yield answer.chunk if is_chunked else answer.some
        except ssl.SSLCertVerificationError as error:
            fault = f"its certificate is not trusted ({error.verify_message}); SSL_CERT_FILE names other authorities"
            raise self._refusal(fault) from None
        except ssl.SSLError:
            raise OSError("TLS failed, so the port may be one for plain ntrip://") from None

    def _secured(self, link: socket.socket) -> socket.socket:
        link.settimeout(CONNECT_TIMEOUT)
        if self._mount.scheme == "ntrip":
            return link
        return ssl.create_default_context().wrap_socket(link, server_hostname=self._mount.host)

    def _request(self) -> bytes:
        mount = self._mount
        lines = [f"GET /{quote(mount.name)} HTTP/1.{self._version - 1}", f"Host: {mount.authority}"]
        lines.append(f"User-Agent: NTRIP navfilter/{navfilter.__version__}")
        if self._version == 2:
            lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
            lines += [f"Ntrip-GGA: {gga.decode().strip()}"] if (gga := self.gga()) else []
        if mount.credentials:
            lines.append(f"Authorization: Basic {base64.b64encode(os.fsencode(':'.join(mount.credentials))).decode()}")
        return "\r\n".join([*lines, "", ""]).encode()

    def _accept(self, answer: "_Answer") -> bool:
        """Read the header of the answer, and tell whether the data comes in chunks."""
        status = answer.line()
        if status.startswith(b"ICY 200"):  # version 1, whose data may follow at once
            return False
        match = re.match(rb"(?:HTTP/1\.\d|SOURCETABLE) (\d{3})", status)
        code = int(match[1]) if match else 401 if b"bad password" in status.lower() else 0
        if code in (401, 403):
            lack = "refuses the user or the password" if self._mount.credentials else "needs a user and a password"
            raise self._refusal(f"the caster {lack}; see NAVFILTER_NTRIP_USER and NAVFILTER_NTRIP_PASSWORD")
        if code in (0, 400, 501, 505):
            self._version = 3 - self._version  # an old caster may not understand the new request
        if code == 404:
            raise OSError("the caster has no such mount point now")
        if code != 200:
            raise OSError(f"the caster answers with status {code}" if code else "the answer is not a caster's")
        head = answer.header().lower()
        if status.startswith(b"SOURCETABLE") or b"gnss/sourcetable" in head:
            raise OSError(f"the caster has no such mount point now{_offered(answer)}")
        if b"text/html" in head:
            raise OSError("the answer is a web page, and not a caster's")
        return bool(re.search(rb"transfer-encoding: *chunked", head))

    def _refusal(self, fault: str) -> Exception:
        """A caster that has served us may refuse for a while, until it sees that the old connection is dead."""
        return OSError(fault) if self._was_served else InputError(fault)


def _offered(answer: "_Answer") -> str:
    table = b""
    while len(table) < _LONGEST_TABLE and b"ENDSOURCETABLE" not in table and (data := answer.some()):
        table += data
    names = [name.decode() for name in re.findall(rb"(?m)^STR;([\w.-]{1,40});", table)]
    return f" (it has {', '.join(names[:5])}{', ...' * (len(names) > 5)})" if names else ""


class _Answer:
    """What the caster sends. Once it is a stream, the rover's position is sent back between reads."""

    def __init__(self, link: socket.socket) -> None:
        self._link, self._unread, self._left_of_chunk = link, b"", 0
        self._gga: Callable[[], bytes] = bytes
        self._sent, self._patience = -math.inf, CONNECT_TIMEOUT

    def start_stream(self, gga: Callable[[], bytes]) -> None:
        self._gga, self._patience = gga, SILENCE
        self._link.settimeout(_POLL)

    def some(self) -> bytes:
        """Nothing means the end."""
        data, self._unread = self._unread, b""
        return data or self._receive()

    def line(self) -> bytes:
        while b"\n" not in self._unread:
            if len(self._unread) > LONGEST_HEAD:
                raise OSError("the answer is not a caster's")
            if not (data := self._receive()):
                raise OSError("the connection was closed")
            self._unread += data
        line, _, self._unread = self._unread.partition(b"\n")
        return line.strip()

    def header(self) -> bytes:
        head = b""
        while line := self.line():
            if len(head := head + line + b"\n") > LONGEST_HEAD:
                raise OSError("the answer is not a caster's")
        return head

    def chunk(self) -> bytes:
        """As `some`, with HTTP's chunked transfer coding undone."""
        if not self._left_of_chunk:
            size = re.fullmatch(rb"([0-9A-Fa-f]{1,8})[ \t]*(?:;.*)?", self.line() or self.line())
            if not size:
                raise OSError("the caster's chunks are damaged")
            self._left_of_chunk = int(size[1], 16)
        data = self.some() if self._left_of_chunk else b""
        data, self._unread = data[: self._left_of_chunk], data[self._left_of_chunk :]
        self._left_of_chunk -= len(data)
        return data

    def _receive(self) -> bytes:
        deadline = time.monotonic() + self._patience
        while (now := time.monotonic()) < deadline:
            if now > self._sent + GGA_INTERVAL and (gga := self._gga()):
                self._link.sendall(gga)
                self._sent = now
            try:
                return self._link.recv(CHUNK)
            except TimeoutError:
                continue
        raise OSError(f"the caster has sent nothing for {self._patience:.0f} s")
