"""The C sink: its size on a Cortex-M0, the energy that listening costs, and a fuzz run.

python -m benchmarks.c_sink size|listening|fuzz [SECONDS]
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.telemetry import c_sink

SUPPLY_V = 3.3
BOARD_MA = 4.0, 0.02
"""Assumed for the microcontroller, awake and asleep."""
RADIOS_MA = {"SX1262": (4.2, 0.0006), "Si4455": (10.0, 0.00004), "XBee ZB": (40.0, 0.001)}
"""Receiving and asleep. docs/benchmarks.md gives the sources."""


def size(folder: Path) -> None:
    flash, static, stack = c_sink.measure_for_cortex_m0(folder)
    print(f"{flash} bytes of flash; {static + stack} of RAM: {static} static, {stack} of stack")


def listening(folder: Path) -> None:
    """The share of time awake is measured by running the sink for an hour, in steps of 10 ms."""
    board = c_sink.Board(folder)
    print("| `listen_every_ms` | Awake |", " | ".join(RADIOS_MA), "|")
    for every_ms in (0, 5000, 15_000, 30_000):
        board.erase()
        board["clock_ms"] = now_ms = awake_ms = 0
        board.c.boot(7, False, every_ms)
        while now_ms < 3_600_000:
            sleep_ms = round(board.hear(now_ms / 1000)[1] * 1000)
            awake_ms += 10 * board["radio_is_on"]
            now_ms += sleep_ms or 10
        share = awake_ms / now_ms
        mean_ma = (
            share * (on + BOARD_MA[0]) + (1 - share) * (off + BOARD_MA[1])
            for on, off in RADIOS_MA.values()
        )
        cells = (f"{each * SUPPLY_V * 24:.0f}" for each in mean_ma)
        print(f"| {every_ms} | {share:.1%} |", " | ".join(cells), "| mWh a day")


def fuzz(folder: Path, seconds: str = "60") -> None:
    flags = "-O1", "-fsanitize=fuzzer", *c_sink.SANITIZERS
    program = c_sink.build("fuzz.c", folder, *flags, compiler="clang")
    options = f"-max_total_time={seconds}", "-seed=1", "-max_len=1000", "-print_coverage=1"
    done = subprocess.run([program, *options], capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr[-5000:])
    print(*re.findall(r"(?m)^#\d+\s+DONE.*|^Done.*", done.stderr), sep="\n")
    print(*re.findall(r"(?m)^(?:UN)?COVERED_FUNC.*? (edges.*skymule_\w+) ", done.stderr), sep="\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"size": size, "listening": listening, "fuzz": fuzz}[sys.argv[1]](
            Path(scratch), *sys.argv[2:]
        )
