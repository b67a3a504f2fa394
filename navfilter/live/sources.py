"""What a SOURCE argument names, and how it is opened and read."""

import errno
import math
import os
import stat
import termios
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from navfilter.core.addresses import without_credentials
from navfilter.core.errors import InputError, import_extra
from navfilter.live import ntrip
from navfilter.live.network import CHUNK, connect

GPSD_PORT = 2947
GPSD_WATCH = b'?WATCH={"enable":true,"json":true};\n'
_STDIN = Path("/dev/stdin")
_FORMS = "a source is -, a serial device, a file, tcp://HOST:PORT, gpsd://HOST:PORT or ntrip://HOST:PORT/MOUNT"

Read = Callable[[], bytes]  # waits for some bytes; none mean the end
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0  # s before another attempt; it doubles
LONGEST_CASTER_PAUSE = 30.0  # s; casters ban clients that keep knocking
RECOVERY = 60.0  # s that a source must stay open for its next drop to be news
READ_AHEAD = 1 << 17  # bytes that may wait for the filter


@dataclass(frozen=True)
class Source:
    name: str
    open: Callable[[], AbstractContextManager[Read]]
    path: Path | None = None
    reopens: bool = False  # its end is a fault, and not the end of the data
    is_file: bool = False  # all that it holds is there already
    caster: ntrip.Client | None = None


def parse_sources(texts: dict[str, str | None], baud: int) -> dict[str, Source]:
    """By role, without the roles that have none."""
    if not 0 < baud < 1 << 31:
        raise InputError(f"--baud {baud}: must be a rate in bits a second, such as 115200")
    sources = {role: _parse(text, baud) for role, text in texts.items() if text is not None}
    streams = [source for source in sources.values() if source.path and (source.path == _STDIN or not source.is_file)]
    for one, other in combinations(streams, 2):
        if one.path and other.path and one.path.resolve() == other.path.resolve():
            raise InputError(f"{other.name}: is named for two sources, and each would get only a part of its bytes")
    return sources


def _parse(text: str, baud: int) -> Source:
    if text == "-":
        try:
            is_file = stat.S_ISREG(os.fstat(0).st_mode)
        except OSError:
            raise InputError("standard input: is closed") from None
        return Source("standard input", partial(_file, 0), _STDIN, is_file=is_file)
    if "://" in text:
        return _network_source(text)
    path = Path(text)
    try:
        mode = path.stat().st_mode
    except OSError as error:
        raise InputError(f"{without_credentials(text)}: {reason(error)}; {_FORMS}") from None
    if stat.S_ISCHR(mode):
        return _serial_source(path, baud)
    if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode)):
        raise InputError(f"{text}: is not a stream of bytes; {_FORMS}")
    if not os.access(path, os.R_OK):
        raise InputError(f"{text}: permission denied")
    return Source(text, partial(_file, path), path, is_file=stat.S_ISREG(mode))


def reason(error: OSError) -> str:
    """The system's words, without the paths and numbers that libraries put around them."""
    text = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
    return text[:1].lower() + text[1:]


def _network_source(given: str) -> Source:
    text = without_credentials(given)
    if text.partition("://")[0].lower() in ntrip.PORTS:
        caster = ntrip.Client(ntrip.parse_mount(given))
        return Source(text, caster.open, reopens=True, caster=caster)
    try:
        url = urlsplit(text)
        port = GPSD_PORT if url.port is None and url.scheme == "gpsd" else url.port
        (url.hostname or "").encode("idna")
    except ValueError:
        raise InputError(f"{text}: needs a host's name or address, and a port from 1 to 65535") from None
    if url.scheme not in ("tcp", "gpsd") or not url.hostname or not port or url.path.strip("/") or url.query:
        raise InputError(f"{text}: {_FORMS}")
    return Source(text, partial(_socket, url.hostname, port, GPSD_WATCH * (url.scheme == "gpsd")), reopens=True)


def _serial_source(path: Path, baud: int) -> Source:
    import_extra("serial", "serial", f"{path}: a serial device")
    if not os.access(path, os.R_OK | os.W_OK):
        raise InputError(f"{path}: permission denied; serial devices usually belong to the group dialout")
    return Source(str(path), partial(_serial, path, baud), path, reopens=True)


@contextmanager
def _file(file: Path | int) -> Iterator[Read]:
    # Unbuffered: a read returns what has come, and holds no lock that the interpreter's exit would wait for.
    with open(file, "rb", buffering=0, closefd=isinstance(file, Path)) as stream:
        yield partial(os.read, stream.fileno(), CHUNK)


@contextmanager
def _socket(host: str, port: int, greeting: bytes) -> Iterator[Read]:
    with connect(host, port) as link:
        if greeting:
            link.sendall(greeting)
        yield partial(link.recv, CHUNK)


@contextmanager
def _serial(path: Path, baud: int) -> Iterator[Read]:
    import serial

    try:
        port = serial.Serial(str(path), baud, exclusive=True)
    except (ValueError, termios.error) as error:
        raise OSError(f"cannot be set to {baud} baud") from error
    except serial.SerialException as error:
        if error.errno == errno.EAGAIN:
            raise OSError("another program is using it") from error
        if isinstance(error.__context__, termios.error) and error.__context__.args[0] == errno.ENOTTY:
            raise InputError("is not a serial device; to read it as it is, give it as standard input") from error
        raise
    with port:
        try:
            yield lambda: port.read(1) + port.read(port.in_waiting)
        except OSError as error:
            raise OSError("the device is gone") from error


class Chunk(NamedTuple):
    data: bytes
    arrival: float  # time.monotonic()
    waited: float  # s for which the source had nothing to give


class Break(NamedTuple):
    """The bytes so far will not be continued."""

    warning: str
    is_final: bool


class Reader:
    """Reads a source on a thread of its own, so that a slow or dead one delays no other, and reopens it if it drops."""

    def __init__(self, source: Source, deliver: Callable[[Chunk | Break], None]) -> None:
        self.drops, self.is_open = 0, False
        self._source, self._deliver = source, deliver
        self._room, self._unacknowledged = threading.Condition(), 0
        self._stopped = threading.Event()
        self._waiting_since = math.inf

    def start(self) -> None:
        self._waiting_since = time.monotonic()
        threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> None:
        """A read in progress cannot be interrupted; the thread ends after it, or with the process."""
        self._stopped.set()
        self.acknowledge(0)

    def acknowledge(self, size: int) -> None:
        """That many delivered bytes have been dealt with."""
        with self._room:
            self._unacknowledged -= size
            self._room.notify()

    def silence(self) -> float:
        """Seconds for which it has been asked for bytes and has had none."""
        return 0.0 if self._unacknowledged else max(time.monotonic() - self._waiting_since, 0.0)

    def _run(self) -> None:
        pause, warned = FIRST_PAUSE, False
        while not self._stopped.is_set():
            began, fault = time.monotonic(), ""
            try:
                self._read_to_end()
            except InputError as error:  # no later attempt would do better
                self._deliver(Break(str(error), is_final=True))
                return
            except OSError as error:
                fault = reason(error)
            was_open, self.is_open = self.is_open, False
            if self._stopped.is_set():
                return
            if not self._source.reopens:
                self._deliver(Break(fault and f"cannot be read: {fault}", is_final=True))
                return
            lasted = (time.monotonic() - began) * was_open
            self.drops += was_open
            warning = f"{fault or 'the connection was closed'}; trying again until it answers"
            self._deliver(Break("" if warned and lasted < RECOVERY else warning, is_final=False))
            pause, warned = FIRST_PAUSE if lasted > LONGEST_PAUSE else pause, True
            self._stopped.wait(pause)
            pause = min(2 * pause, LONGEST_CASTER_PAUSE if self._source.caster else LONGEST_PAUSE)

    def _read_to_end(self) -> None:
        with self._source.open() as read:
            self.is_open = True
            while not self._stopped.is_set() and (data := read()):
                arrival = time.monotonic()
                with self._room:
                    self._unacknowledged += len(data)
                    self._deliver(Chunk(data, arrival, arrival - self._waiting_since))
                    self._waiting_since = math.inf
                    self._room.wait_for(lambda: self._unacknowledged < READ_AHEAD or self._stopped.is_set())
                    self._waiting_since = time.monotonic()
