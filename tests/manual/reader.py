"""Follows a page of the manual as a reader would.

A block that names a file, as ```csv sensors.csv does, is saved, or for a site file typed into it.
An `sh` block is run. The `text` block after it must be among what the commands printed.
"""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

from tests.ports import command, skymule, soon
from tests.sites import write_toml

ROOT = Path(__file__).parents[2]
_OUTSIDE = re.compile(r"/dev/tty|://(?![\w:@]*127\.0\.0\.1)|:145\d\d\b")
"""A real port or host, which a test must never touch."""
_FIGURES = r"(?:spring|meadow|larches)(?:, (?:spring|meadow|larches))*|\d+(?:[.,]\d+)*"


class Block(NamedTuple):
    section: str
    language: str
    file: str
    text: str


def blocks(page):
    found, section = [], ""
    for match in re.finditer(r"(?ms)^```(\w+) ?(\S*)\n(.*?)^```|^## ([^\n]*)", page.read_text()):
        if match[4]:
            section = match[4]
        else:
            found.append(Block(section, *match.group(1, 2, 3)))
    return found


def page(name):
    return ROOT / "docs" / f"{name}.md"


def edit_site(path, **tables):
    keys = tomllib.loads(path.read_text())
    for name, table in tables.items():
        keys[name] = keys.get(name, []) + table if type(table) is list else keys[name] | table
    write_toml(path, keys)


class Reader:
    """`stand_ins` maps what a page names, such as a radio's port, to what the test has instead.

    `programs` maps another program's name to a function that stands for it.
    """

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.stand_ins, self.programs = {}, {}
        self._environment, self._printed, self._still_running = {}, "", []

    def follow(self, name, *, only=None, without=None, same_figures=False):
        steps = [b for b in blocks(page(name)) if b.section != without]
        steps = [b for b in steps if only in (None, b.section)]
        assert any(block.language in ("sh", "python") for block in steps)
        for block in steps:
            if block.language == "text":
                self._look_for(self._replaced(block.text), same_figures)
                continue
            self._stop()
            if block.file == "site.toml":
                edit_site(self.folder / block.file, **tomllib.loads(block.text))
            elif block.file:
                (self.folder / block.file).write_text(block.text, encoding="utf-8")
            elif block.language == "python":
                subprocess.run([sys.executable, "-c", block.text], cwd=self.folder, check=True)
            elif block.language == "sh":
                self._printed = ""
                for line in block.text.replace("\\\n", "").splitlines():
                    self.type(line)
        self._stop()

    def type(self, line):
        line = self._replaced(line)
        assert not _OUTSIDE.search(line), f"nothing stands in for a part of: {line}"
        program, *words = map(os.path.expanduser, shlex.split(line))
        if program == "export":
            self._environment.update([words[0].split("=")])
        elif program != "skymule":
            self.programs[program](*words)
        elif _runs_until_stopped(words):
            self._start(words)
        else:
            done = skymule(*words, stdin="y\n", cwd=self.folder)
            assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
            self._printed += done.stderr + done.stdout

    def _replaced(self, text):
        for written, instead in self.stand_ins.items():
            text = text.replace(written, str(instead))
        return text

    def _start(self, words):
        output = self.stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
        process = subprocess.Popen(
            command(*words),
            cwd=self.folder,
            env=os.environ | self._environment,
            stdin=subprocess.PIPE,  # a question waits. Closed, it would be a no, and end the run
            stdout=output,
            stderr=output,
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        self._still_running.append((process, Path(output.name)))

    def _stop(self):
        while self._still_running:
            process, output = self._still_running.pop()
            assert process.poll() is None, output.read_text()
            process.send_signal(signal.SIGINT)
            assert process.wait(120) in (0, 130), output.read_text()

    def _look_for(self, text, same_figures):
        def printed():
            return self._printed + "".join(path.read_text() for _, path in self._still_running)

        def missing():
            lines = filter(None, text.splitlines())
            return [line for line in lines if not re.search(_like(line, same_figures), printed())]

        with contextlib.suppress(AssertionError):
            soon(lambda: not missing() or all(p.poll() is not None for p, _ in self._still_running))
        assert missing() == [], printed()


def _runs_until_stopped(words):
    if words[0] in ("sink", "payload", "sitl"):
        return words[1] != "install"
    return bool({"--web", "--forever", "--corrections"} & set(words)) and "--days" not in words


def _like(line, same_figures):
    """A pattern for the line, in which … is anything."""
    parts = re.split("…" if same_figures else f"…|{_FIGURES}", line)
    return ".+".join(r"\s+".join(map(re.escape, re.split(" +", part))) for part in parts)
