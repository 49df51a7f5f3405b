"""A controller that cannot start says so, and only once."""

import contextlib
import json
import os
import tempfile
from urllib.error import HTTPError, URLError

import pytest
from typer.testing import CliRunner

from skymule.cli import failure_alarm
from skymule.cli.failure_alarm import FailureAlarm
from skymule.cli.main import app
from skymule.controller.dispatch.fleet import DeclinedError
from skymule.errors import OperationError, SkymuleError
from tests.sites import cluster, site, write_site

HOOK = "http://127.0.0.1:9/"


@pytest.fixture
def hook(tmp_path, monkeypatch):
    """Stands in for the webhook. It raises the `errors` in turn."""

    def post(webhook, body):
        post.texts.append(json.loads(body)["text"])
        if post.errors:
            raise post.errors.pop(0)

    post.texts, post.errors = [], []
    (memory := tmp_path / "memory").mkdir()
    monkeypatch.setattr("skymule.controller.alarms._post", post)
    monkeypatch.setattr(failure_alarm, "_IN_MEMORY", memory)
    monkeypatch.setattr(tempfile, "tempdir", str(memory))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return post


def run(folder, error, *, starts=False):
    alarm = FailureAlarm(folder / "site.toml", [], HOOK)
    with contextlib.suppress(type(error)), alarm.on_failure():
        if starts:
            alarm.started()
        raise error


@pytest.mark.parametrize(
    ("fault", "words"),
    [("site file", "site.toml"), ("folder", "cannot be used"), ("option", "Add --sim")],
)
def test_the_command_tells_once_also_where_its_state_cannot_be_written(
    tmp_path, hook, fault, words
):
    (tmp_path / "state").touch()
    if fault != "site file":
        write_site(tmp_path / "site.toml", site([cluster("a", 0, 200)]))
    command = ["run", tmp_path / "site.toml", "--forever", "--yes", "-o", tmp_path / "state/run"]
    command += ["--alarm-webhook", HOOK, *["--unkind"] * (fault == "option")]
    for _ in range(3):
        assert isinstance(CliRunner().invoke(app, list(map(str, command))).exception, SkymuleError)
    (text,) = hook.texts
    assert (text.startswith("The controller cannot start"), words in text) == (True, True)


def test_another_cause_is_told_and_so_is_the_same_after_a_good_start_or_a_day(tmp_path, hook):
    for cause in ("full at 10:01", "full at 10:02", "damaged", "damaged"):
        run(tmp_path, OperationError(cause))
    run(tmp_path, DeclinedError("no"), starts=True)
    run(tmp_path, OperationError("damaged"))
    for note in tmp_path.glob("state/skymule/*"):
        os.utime(note, (note.stat().st_mtime - failure_alarm.TOLD_FOR_S - 1,) * 2)
    run(tmp_path, OperationError("damaged"))
    assert [text.split()[-1] for text in hook.texts] == ["10:01", *["damaged"] * 3]


def test_one_that_starts_and_crashes_again_and_again_tells_once(tmp_path, hook):
    for _ in range(3):
        run(tmp_path, KeyError("uav1"), starts=True)
    assert hook.texts == ["The controller has stopped: KeyError('uav1')."]


@pytest.mark.parametrize(
    ("error", "posts"), [(URLError("no network"), 2), (HTTPError(HOOK, 429, "", {}, None), 1)]
)
def test_what_reached_nobody_is_sent_at_the_next_start(tmp_path, hook, error, posts):
    hook.errors.append(error)
    for _ in range(3):
        run(tmp_path, OperationError("full"))
    assert len(hook.texts) == posts


@pytest.mark.skipif(os.name != "posix", reason="needs the owners of files")
def test_another_users_note_silences_nothing(tmp_path, hook, monkeypatch):
    run(tmp_path, OperationError("full"))
    monkeypatch.setattr(os, "geteuid", lambda: 54321)
    run(tmp_path, OperationError("full"))
    assert len(hook.texts) == 2
