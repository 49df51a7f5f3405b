"""Follows docs/your-sitl.md with ArduCopter as `sim_vehicle.py` starts it.

SITL listens on every interface, so this file runs itself in a network with only loopback.
"""

import fcntl
import re
import shlex
import socket
import struct
import subprocess
import sys
from pathlib import Path

from skymule.sitl.arducopter import isolation

PAGE = Path(__file__).parents[2] / "docs/your-sitl.md"
COMPASS = {"X": 5, "Y": 13, "Z": -18}
STOCK = {
    "FRAME_CLASS": 1, "FRAME_TYPE": 0, "BATT_MONITOR": 4, "SIM_BARO_RND": 0,
    "MOT_THST_HOVER": 0.39, "MOT_BAT_VOLT_MIN": 9.6, "MOT_BAT_VOLT_MAX": 12.8,
    "LOG_BACKEND_TYPE": 0,
    **{f"INS_ACC{n}OFFS_{axis}": 0.001 for n in ("", "2") for axis in "XYZ"},
    **{f"INS_ACC{n}SCAL_{axis}": 1.001 for n in ("", "2") for axis in "XYZ"},
    **{f"COMPASS_OFS{n}_{a}": v for n in ("", "2", "3") for a, v in COMPASS.items()},
}  # fmt: skip
SET_FLAGS, UP = 0x8914, 1


def test_three_commands_fly_a_stock_sitl_to_a_cluster_and_back(tmp_path, arducopter):
    sensors = re.search(r"(?s)```csv sensors.csv\n(.*?)```", PAGE.read_text())[1]
    (tmp_path / "sensors.csv").write_text(sensors)
    (tmp_path / "stock.parm").write_text("".join(f"{k} {v}\n" for k, v in STOCK.items()))
    command = [*isolation(), sys.executable, __file__, arducopter]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    for words in ("battery_cells = 3", "uav1 is ready.", "uav1 served north.", "uav1 is home"):
        assert words in done.stdout


def follow_the_page(binary):
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
    start = [binary, "--model", "+", "--speedup", "20", "--defaults", "stock.parm"]
    start += ["--serial0", "udpclient:127.0.0.1:14550"]
    with subprocess.Popen(start, stdout=subprocess.DEVNULL) as sitl:
        try:
            for line in re.findall(r"(?m)^skymule .*", PAGE.read_text()):
                command = [sys.executable, "-m", *shlex.split(line)]
                subprocess.run(command, input=b"y\n", timeout=600, check=True)
        finally:
            sitl.kill()


if __name__ == "__main__":
    follow_the_page(sys.argv[1])
