"""Against pygnssutils' caster on a loopback port, and against scripted ones for what that caster never does."""

import base64
import queue
import shutil
import subprocess
import threading
from contextlib import contextmanager

import numpy as np
import pynmea2
import pytest
from pygnssutils.socket_server import ClientHandler, ClientHandlerTLS, SocketServer

from navfilter.core.errors import InputError
from navfilter.live import ntrip
from navfilter.live.sources import parse_sources
from tests.io.formats.receivers.samples import LAT, NAV
from tests.live.rig import TIMEOUT, Running, wait_until
from tests.live.test_base import BASE_EPOCHS, ROVER_EPOCHS, STATION

SECRET = "s3cr/et@#?"
CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"


@pytest.fixture(autouse=True)
def no_credentials(monkeypatch, tmp_path):
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.delenv("NAVFILTER_NTRIP_USER", raising=False)
    monkeypatch.delenv("NAVFILTER_NTRIP_PASSWORD", raising=False)


@contextmanager
def caster(version="2.0", pem=None):
    """Its address and mount point, and the queue of what it sends."""
    messages, settings = queue.Queue(), {"ntripversion": version, "ntripuser": "ann", "ntrippassword": SECRET}
    handler = ClientHandlerTLS if pem else ClientHandler
    with SocketServer(None, 1, 4, messages, ("127.0.0.1", 0), handler, tlspempath=pem, **settings) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"127.0.0.1:{server.server_address[1]}/pygnssutils", messages
        server.shutdown()


def source_of(address):
    return parse_sources({"base": address}, 9600)["base"]


def first_message(address, messages):
    with source_of(address).open() as read:
        messages.put(STATION)
        return read()


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_corrections_from_a_caster_give_fixed_rows(version, fifo, tmp_path):
    with caster(version) as (place, messages):
        running = Running(fifo, base=f"ntrip://ann:{SECRET}@{place}", nav=[NAV], record=tmp_path / "drive.log")
        base, sent = running.run.input_queues[-1], b"".join([STATION, *BASE_EPOCHS[:12]])
        with fifo.open("wb", buffering=0) as rover:
            wait_until(lambda: base.reader.is_open)
            messages.put(sent)
            rover.write(b"".join(ROVER_EPOCHS[:2]))
            wait_until(lambda: base.received >= len(sent) or base.has_work)
            rover.write(b"".join(ROVER_EPOCHS[2:12]))
        rows = running.rows()
    assert len(rows) == 12 and rows[-1]["solution"] == "fixed"
    assert (tmp_path / "drive.base.log").read_bytes().lstrip() == sent
    assert base.source.name == f"ntrip://{place}" and "s3cr" not in f"{running.warnings} {base.source!r}"


def test_the_password_may_be_in_the_environment_or_a_netrc_file(monkeypatch, tmp_path):
    with caster() as (place, messages):
        (tmp_path / "netrc").write_text(f"default login ann password {SECRET}\n")
        with pytest.raises(InputError, match="needs a user and a password"):
            first_message(f"ntrip://{place}", messages)
        (tmp_path / "netrc").write_text(f"machine 127.0.0.1 login ann password {SECRET}\n")
        assert first_message(f"ntrip://{place}", messages) == STATION
        (tmp_path / "netrc").write_text(f"machine 127.0.0.1 login ann {SECRET}\n")
        with pytest.raises(InputError, match=r"netrc: line \d is not in netrc's format$"):
            source_of(f"ntrip://{place}")
        monkeypatch.setenv("NAVFILTER_NTRIP_PASSWORD", SECRET)
        assert first_message(f"ntrip://ann@{place}", messages) == STATION


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_a_wrong_password_is_final_and_a_missing_mount_is_not(version):
    with caster(version) as (place, messages):
        with pytest.raises(InputError, match="refuses the user or the password"):
            first_message(f"ntrip://ann:wrong@{place}", messages)
        with pytest.raises(OSError, match=r"no such mount point now \(it has pygnssutils\)"):
            first_message(f"ntrip://ann:{SECRET}@{place}2", messages)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_tls_needs_a_trusted_certificate(tmp_path, monkeypatch):
    key, certificate, pem = (tmp_path / name for name in ("key", "certificate", "pem"))
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=caster"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *names], check=True, capture_output=True)
    pem.write_bytes(key.read_bytes() + certificate.read_bytes())
    with caster(pem=str(pem)) as (place, messages):
        with pytest.raises(InputError, match="certificate is not trusted"):
            first_message(f"ntrips://ann:{SECRET}@{place}", messages)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert first_message(f"ntrips://ann:{SECRET}@{place}", messages) == STATION


def request_on(listener):
    link = listener.accept()[0]
    link.settimeout(TIMEOUT)
    lines = link.makefile("rb")
    return link, lines, b"".join(iter(lines.readline, b"\r\n"))


def test_it_sends_its_position_and_reconnects(server, fifo):
    running = Running(fifo, base=server[1].replace("tcp://", "ntrip://ann:pw@") + "/VRS", nav=[NAV])
    base = running.run.input_queues[-1]
    with fifo.open("wb", buffering=0) as rover:
        link, lines, request = request_on(server[0])
        with link, lines:
            assert request.startswith(b"GET /VRS HTTP/1.1\r\n") and base64.b64encode(b"ann:pw") in request
            link.sendall(CHUNKED)
            rover.write(b"".join(ROVER_EPOCHS[:2]))
            gga = pynmea2.parse(lines.readline().decode(), check=True)
            assert gga.gps_qual == 1 and gga.latitude == pytest.approx(LAT, abs=1e-4)
        link, lines, request = request_on(server[0])
        with link, lines:
            assert b"Ntrip-GGA: $GPGGA," in request
            link.sendall(b"HTTP/1.0 400 Bad Request\r\n\r\n")
        link, lines, request = request_on(server[0])
        with link, lines:
            assert request.startswith(b"GET /VRS HTTP/1.0\r\n") and b"Ntrip-Version" not in request
            link.sendall(b"ICY 200 OK\r\n" + STATION)
            wait_until(lambda: base.received or base.has_work)
    assert len(running.rows()) == 2 and "trying again" in running.warnings[0]


def served(listener, address, answer, *, closes=True):
    """All that the client makes of an answer."""

    def serve():
        link, lines, _ = request_on(listener)
        with link, lines:
            link.sendall(answer)
            closes or lines.read()

    threading.Thread(target=serve, daemon=True).start()
    with source_of(address.replace("tcp", "ntrip") + "/A").open() as read:
        return b"".join(iter(read, b""))


def test_chunks_are_joined_and_silence_ends_the_connection(server, monkeypatch):
    assert served(*server, CHUNKED + b"3;x=y\r\na\r\n\r\nA\r\n0123456789\r\n0\r\n\r\n") == b"a\r\n0123456789"
    monkeypatch.setattr(ntrip, "SILENCE", 0.1)
    with pytest.raises(OSError, match="has sent nothing"):
        served(*server, CHUNKED, closes=False)


def test_mutated_answers_give_data_or_a_reason(server):
    rng = np.random.default_rng(0)
    answers = [CHUNKED + b"5\r\nhello\r\n0\r\n\r\n", b"SOURCETABLE 200 OK\r\n\r\nSTR;A;\r\nENDSOURCETABLE\r\n"]
    for count in range(100):
        answer = bytearray(answers[count % 2])
        for place in rng.integers(len(answer), size=3):
            answer[place] = rng.choice([*b"\r\n0F4 ", rng.integers(256)])
        try:
            assert len(served(*server, bytes(answer))) < len(answer)
        except (OSError, InputError) as error:
            assert str(error).isprintable()


@pytest.mark.parametrize(
    "arguments",
    [
        ("live", NAV, "--base", f"ntrip://ann:{SECRET}@127.0.0.1:2101"),
        ("live", NAV, "--base", f"ntrip://ann:{SECRET}@127.0.0.1:port/A"),
        ("live", NAV, "--base", f"ntirp://ann:{SECRET}@127.0.0.1:2101/A"),
        ("live", NAV, "--base", f"ann:{SECRET}@127.0.0.1:2101/A"),
        ("live", NAV, f"ntrip://ann:{SECRET}@127.0.0.1:2101/A"),
        ("replay", NAV.with_name("rover.obs"), "--base", f"ntrip://ann:{SECRET}@127.0.0.1:2101/A", "-o", "a.csv"),
    ],
)
def test_a_mistake_does_not_show_the_password(arguments, cli):
    result = cli(*arguments)
    assert result.code and "127.0.0.1" in result.err and "s3cr" not in result.err + result.out
