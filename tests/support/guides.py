"""Following a page of the manual: each line after a `$` is a command."""

import os
import re
import socket
from contextlib import ExitStack

from support.workspaces import CHECKOUT, WARM, call, started, until

AUTHOR = {
    f"GIT_{role}_{field}": value
    for role in ("AUTHOR", "COMMITTER")
    for field, value in (("NAME", "test"), ("EMAIL", "test@example.invalid"))
}


def page(name):
    return (CHECKOUT / name).read_text(encoding="utf-8")


def commands_of(text):
    return re.findall(r"^\$ (.*)", text, re.MULTILINE)


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(port))) == 0


class Shell(ExitStack):
    """It keeps its folder and variables from line to line. What a line starts with `&` ends with the context."""

    def __init__(self, folder, **variables):
        super().__init__()
        self.folder, self.variables, self.servers = folder, AUTHOR | variables, {}
        self._logs = folder

    def run(self, line, status=0):
        """Returns the finished command, or nothing for one that goes on."""
        if line.endswith("&"):
            return self._start(line)
        if not line.startswith(("cd ", "export ")):
            return call(self.folder, "bash", "-c", line, status=status, **self.variables)
        listed = call(self.folder, "bash", "-c", f"{line} && env -0", **self.variables).stdout
        found = dict(entry.split("=", 1) for entry in listed.split("\0") if entry)
        self.variables |= {name: value for name, value in found.items() if (os.environ | WARM).get(name) != value}
        self.folder = type(self.folder)(found["PWD"])
        return None

    def _start(self, line):
        log = self._logs / f"server-{len(self.servers)}.log"
        process = self.enter_context(started(self.folder, "bash", "-c", line[:-1], log=log, **self.variables))
        self.callback(lambda: process.poll() is None and os.killpg(process.pid, 9))  # Spares their slow farewells.
        self.servers[line] = process
        if port := re.search(r"port[ =](\d+) &", line):
            until(lambda: listens(port[1]), process)
