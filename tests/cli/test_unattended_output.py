"""A controller goes on watching, whatever becomes of its terminal, its output or its console."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.test_orders import status
from tests.ports import command, free_port, read_until, running, simulated, skymule, soon
from tests.sites import cluster, low_site, uav, write_site

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses job control and /dev/full")

IN_THE_BACKGROUND = """
import os, sys
from skymule.cli.printing import confirmed
from skymule.cli.signals import interrupt_on_termination
os.open(sys.argv[1], os.O_RDWR)  # the first terminal that a session opens is its own
if job := os.fork():
    status = os.waitpid(job, os.WUNTRACED)[1]
    if os.WIFSTOPPED(status):
        print("stopped")
        os.kill(job, 9)
else:
    os.setpgid(0, 0)
    interrupt_on_termination()
    print(confirmed("Fly?"))
"""


def test_a_question_does_not_stop_a_job_in_the_background():
    ours, theirs = os.openpty()
    program = sys.executable, "-c", IN_THE_BACKGROUND, os.ttyname(theirs)
    said = subprocess.check_output(program, stdin=theirs, start_new_session=True, text=True)
    for end in (ours, theirs):
        os.close(end)
    assert said == "None\n"


def test_a_restart_in_flight_needs_no_console_and_no_output(tmp_path):
    clusters = [cluster("a", 0, 2500), cluster("b", 0, -2500)]
    built = low_site(clusters, [uav(link=f"tcp:127.0.0.1:{free_port()}")], turnaround_s=10)
    site_file = write_site(tmp_path / "site.toml", built)
    run = "run", site_file, "--yes", "--one-per-trip", "-o", tmp_path / "run"

    def is_told(words):
        return any(words in each["text"] for each in status(site_file, "--events", 50)["events"])

    with simulated(site_file), socket.create_server(("127.0.0.1", 0)) as taken:
        with running(*run) as first:
            read_until(first, "launched for")
        shutil.rmtree(plan := tmp_path / "run/plan")
        web = "--web", "--web-address", f"127.0.0.1:{taken.getsockname()[1]}"
        with Path("/dev/full").open("w") as full:
            second = subprocess.Popen(command(*run, *web), stdout=full, stderr=full)
        try:
            soon(lambda: plan.exists() or second.poll() is not None)
            skymule("recall", site_file)
            soon(lambda: is_told("is recalled") or second.poll() is not None)
            assert is_told("is recalled")
            assert is_told("There is no console")
        finally:
            second.kill()
            second.wait()
