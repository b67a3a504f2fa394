"""TCP connections that notice a dead peer."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager

CHUNK = 1 << 16  # bytes read at a time
CONNECT_TIMEOUT = 5.0  # s
# A peer that loses power sends no reset. With these it is missed after 5 s of silence and 3 probes, 2 s apart.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3}


@contextmanager
def connect(host: str, port: int) -> Iterator[socket.socket]:
    with socket.create_connection((host, port), CONNECT_TIMEOUT) as link:
        link.settimeout(None)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            if hasattr(socket, option):
                link.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
        yield link
