"""Loopback ports, and skymule in a process of its own."""

import contextlib
import socket
import subprocess
import sys
import threading
import time
from http.server import HTTPServer
from pathlib import Path

from tests.forked import run_forked

_PORTS = range(20_000, 32_000, 2)
"""Below those that the system hands out, so no connection takes one before its test does."""
_LONGEST_S = 600
"""Then a process is killed, so that a test which waits for its words fails and does not hang."""
_claims = []


def free_port():
    """Free for TCP and UDP. The port after it stays bound, which keeps other test processes off."""
    for port in _PORTS:
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            claim = stack.enter_context(socket.socket())
            claim.bind(("127.0.0.1", port + 1))
            for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                with socket.socket(type=kind) as probe:
                    probe.bind(("127.0.0.1", port))
            _claims.append(stack.pop_all())
            return port
    raise AssertionError("no port is free")


def command(*arguments, module="skymule"):
    return [sys.executable, "-m", module, *map(str, arguments)]


def skymule(*arguments, stdin="", timeout=_LONGEST_S, cwd="."):
    return run_forked(list(map(str, arguments)), stdin, timeout, Path(cwd).absolute())


@contextlib.contextmanager
def running(*arguments, module="skymule", stdin=subprocess.DEVNULL, **options):
    """Standard error is merged into standard output."""
    with subprocess.Popen(
        command(*arguments, module=module),
        stdin=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    ) as process:
        watchdog = threading.Timer(_LONGEST_S, process.kill)
        watchdog.start()
        try:
            yield process
        finally:
            watchdog.cancel()
            process.kill()


def read_until(process, text):
    seen = ""
    for line in process.stdout:
        seen += line
        if text in line:
            return seen
    raise AssertionError(f"it ended without saying {text!r}:\n{seen}")


def soon(condition):
    deadline = time.monotonic() + _LONGEST_S / 2
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextlib.contextmanager
def simulated(site_file, *options):
    """Gives the link that reaches its aircraft."""
    with running("sitl", site_file, *options) as process:
        yield read_until(process, "Ctrl-C").splitlines()[-2].split()[-1]
        process.terminate()
        process.wait(30)


@contextlib.contextmanager
def web_server(handler):
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
