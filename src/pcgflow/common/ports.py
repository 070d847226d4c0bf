"""Ports and servers on this machine."""

import socket
import urllib.request

_WITHOUT_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_TIMEOUT_SECONDS = 2


def answers(url: str) -> bool:
    """Return whether a GET of `url` succeeds, asked without any proxy."""
    try:
        with _WITHOUT_PROXY.open(url, timeout=_TIMEOUT_SECONDS):
            return True
    except OSError:
        return False


def free_port(preferred: int = 0) -> int:
    """Return `preferred` if that port is free on the loopback address, and otherwise any free one."""
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
