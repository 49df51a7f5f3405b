"""Real ArduCopter SITL: one process for each aircraft, kept in step with the event loop.

A process is reached through pseudo-terminals alone. Its first port is for the simulation, which
reads the truth there and sets the battery. The second is the radio, and the third the payload.
"""

import contextlib
import functools
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from pathlib import Path

from skymule.controller.autopilot.terrain_server import tiles
from skymule.errors import InputError, OperationError
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import Message, mav
from skymule.mavlink.signing import timestamp
from skymule.mavlink.text import TextJoiner
from skymule.site.model import Uav
from skymule.sitl.airframe import frame_model
from skymule.sitl.field import Field, Truth
from skymule.sitl.loops import DrivenLoop
from skymule.sitl.terminal import Terminal
from skymule.sitl.weathering import Weathering
from skymule.sitl.world.battery import chill
from skymule.sitl.world.rotors import thin_air

_MAX_LEAD_S = 0.4
"""An instance this far ahead of the slowest is paused."""
_SILENT_FOR_S = 60.0
_CRASH_MPS = 2.5
_SKIDS_M = 0.1
_UMPIRE = 250, mav.MAV_COMP_ID_USER1
_PRIVATE_PORT = 1 << 10
_INTERVALS_S = {
    mav.MAVLINK_MSG_ID_SYSTEM_TIME: 0.1,
    mav.MAVLINK_MSG_ID_SIM_STATE: 0.2,
    mav.MAVLINK_MSG_ID_SYS_STATUS: 0.5,
    mav.MAVLINK_MSG_ID_RELAY_STATUS: 0.2,
    mav.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW: 0.2,
    mav.MAVLINK_MSG_ID_TERRAIN_REQUEST: 0.5,
}


def find_binary(given: str | Path | None = None) -> Path | None:
    """The one given, or else that in ARDUCOPTER, or else `arducopter` on the PATH."""
    found = shutil.which(given or os.environ.get("ARDUCOPTER") or "arducopter")
    if given and not found:  # a file in this folder, named without ./
        found = shutil.which(Path(given).resolve())
    return Path(found).resolve() if found else None


def require_binary(given: str | Path) -> Path:
    if binary := find_binary(given):
        return binary
    raise InputError(f'{given}: not an executable file. "skymule sitl install" downloads one.')


@functools.cache
def isolation() -> tuple[str, ...]:
    """A prefix that runs a program in an empty network namespace, if this system has one.

    Whatever it is told, SITL listens on every interface for RC input.
    """
    for prefix in (("unshare", "--net"), ("unshare", "--map-root-user", "--net")):
        if _works(prefix):
            return prefix
    return ()


@functools.cache
def _dying_with_us() -> tuple[str, ...]:
    """A prefix, if this system has one. A process that is paused just as we die would stay so."""
    prefix = "setpriv", "--pdeathsig", "KILL"
    return prefix if _works(prefix) else ()


def _works(prefix: Sequence[str]) -> bool:
    with contextlib.suppress(OSError):
        return subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode == 0
    return False


class ArduCopter:
    def __init__(self, uav: Uav, field: Field, parameters: Mapping[str, float]) -> None:
        self.uav = uav
        self.time_s = 0.0
        self.silent_s = 0.0
        """The real time for which it has run since it was last heard."""
        self.on_time: Callable[[], None] = lambda: None
        self._field, self._parameters = field, parameters
        self._pad_m = field.ground_m(*field.flat.point(uav.pad))
        self._boot_ms, self._observed_s, self._paused = 0, 0.0, False
        self._resumed_at = time.monotonic()
        self._charger_on, self._volts, self._watts = False, 0.0, 0.0
        self._landed = True
        self._owed_wh = self._credit_wh = 0.0
        self._texts = TextJoiner()
        self._weathering = Weathering(
            field.day, uav.name, self._pad_m, uav.pad.lat, self.set_parameter
        )
        self._seen: set[int] = set()
        self._at_boot: list[Message] = []

    @contextlib.asynccontextmanager
    async def running(self, binary: Path, instance: int, speedup: float) -> AsyncIterator[None]:
        async with Terminal() as umpire, Terminal() as self.radio, Terminal() as self.payload:
            self._channel = Channel(umpire, _UMPIRE)
            self._channel.listeners.append(self._receive)
            with tempfile.TemporaryDirectory(prefix="skymule-sitl-") as folder:
                self._log = Path(folder, "output.txt")
                ports = [port.name for port in (umpire, self.radio, self.payload)]
                self._process = self._start(binary, Path(folder), ports, instance, speedup)
                try:
                    yield
                finally:
                    self._process.kill()
                    self._process.wait()

    def set_parameter(self, name: str, value: float) -> None:
        target = self.uav.system_id, mav.MAV_COMP_ID_AUTOPILOT1
        self._channel.send(mav.MAVLink_param_set_message(*target, name.encode(), value, 9))

    def install_key(self, key: bytes, unix_s: float) -> None:
        """Have every port but the first refuse unsigned frames, from the first heartbeat on."""
        target = self.uav.system_id, mav.MAV_COMP_ID_AUTOPILOT1
        self._at_boot.append(mav.MAVLink_setup_signing_message(*target, key, timestamp(unix_s)))

    def pause(self, paused: bool) -> None:
        if paused != self._paused:
            self.silent_s += time.monotonic() - self._resumed_at if paused else 0
            self._paused, self._resumed_at = paused, time.monotonic()
            self._process.send_signal(signal.SIGSTOP if paused else signal.SIGCONT)

    def failure(self) -> str | None:
        if self._process.poll() is not None:
            last_words = self._log.read_text(errors="replace").strip().splitlines()[-1:]
            return f"exited with {self._process.returncode}: {''.join(last_words) or 'no output'}"
        if self.silent_s > _SILENT_FOR_S:
            return f"sent nothing for {_SILENT_FOR_S:g} s. Is it an ArduCopter SITL binary?"
        return None

    def _start(
        self, binary: Path, folder: Path, ports: Sequence[str], instance: int, speedup: float
    ) -> subprocess.Popen[bytes]:
        uav = self.uav
        (folder / "frame.json").write_text(json.dumps(self._frame(), indent=1))
        values = self._board() | dict(self._parameters)
        (folder / "defaults.parm").write_text("".join(f"{k} {v:.10g}\n" for k, v in values.items()))
        command = [*isolation(), *_dying_with_us(), str(binary), "--model", "quad:frame.json"]
        command += ["--defaults", "defaults.parm", "--instance", str(instance)]
        command += ["--sysid", str(uav.system_id), "--speedup", f"{speedup:g}"]
        command += ["--home", f"{uav.pad.lat},{uav.pad.lon},{self._pad_m:.2f},0"]
        command += [f"--serial{number}=uart:{port}" for number, port in enumerate(ports)]
        command += [f"--serial{number}=none" for number in (5, 6, 7, 8)]
        try:
            with self._log.open("wb") as log:
                # In a group of its own Ctrl-C reaches only us. SITL exits when its parent does,
                # and if it is paused then, the system wakes and hangs up an orphaned group.
                process = subprocess.Popen(
                    command,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    process_group=0,
                )
        except OSError as error:
            raise InputError(f"{binary}: cannot be started: {error.strerror}.") from error
        os.setpriority(os.PRIO_PROCESS, process.pid, 15)  # the controller must never wait for it
        return process

    def _frame(self) -> dict[str, float]:
        day, frame = self._field.day, frame_model(self.uav, self._pad_m)
        hardware, (warmth, stiffness) = (
            day.hardware[self.uav.name],
            chill(day.air.celsius(self._pad_m)),
        )
        frame["battCapacityAh"] *= hardware.capacity_share * warmth
        frame["refBatRes"] *= stiffness / hardware.capacity_share
        frame["refCurrent"] *= (
            hardware.appetite * thin_air(self.uav, self._pad_m, self._pad_m) ** 0.5
        )
        return frame

    def _board(self) -> dict[str, float]:
        """A calibrated quad with nothing to log, in the site's weather and on its ground."""
        uav, site = self.uav, self._field.site
        values: dict[str, float] = {"FRAME_CLASS": 1, "FRAME_TYPE": 0, "LOG_BACKEND_TYPE": 0}
        for axis, compass in zip("XYZ", (5, 13, -18), strict=True):
            for accelerometer in ("INS_ACC", "INS_ACC2"):  # all zeros would mean "not calibrated"
                values |= {
                    f"{accelerometer}OFFS_{axis}": 0.001,
                    f"{accelerometer}SCAL_{axis}": 1.001,
                }
            values |= {f"COMPASS_OFS{number}_{axis}": compass for number in ("", "2", "3")}
        values |= {"MOT_THST_HOVER": 0.3, "ANGLE_MAX": 4500, "ATC_ANGLE_MAX": 45}
        values["MOT_BAT_VOLT_MAX"] = uav.battery_cells * uav.cell_full_v
        values["MOT_BAT_VOLT_MIN"] = uav.battery_cells * uav.cell_empty_v
        values |= {"SERIAL0_OPTIONS": _PRIVATE_PORT, "SERIAL1_BAUD": 115, "SERIAL2_BAUD": 115}
        values |= {"TERRAIN_ENABLE": bool(site.terrain), "TERRAIN_SPACING": 30, "SIM_BARO_RND": 0}
        values |= {"SIM_WIND_SPD": 0, "SIM_WIND_DIR": 0}
        values["SIM_WIND_T"] = 1  # the same wind at every height
        if uav.precision_landing:
            beacon = {"ENABLE": 1, "LAT": uav.pad.lat, "LON": uav.pad.lon, "HEIGHT": 0}
            values |= {f"SIM_PLD_{name}": value for name, value in beacon.items()}
        return values

    def _receive(self, message: Message) -> None:
        self.silent_s = 0.0
        self._seen.add(message.get_msgId())
        charger = self.uav.charger
        match message:
            case mav.MAVLink_system_time_message():
                self.time_s += max(message.time_boot_ms - self._boot_ms, 0) / 1000
                self._boot_ms = message.time_boot_ms
                self.on_time()
            case mav.MAVLink_heartbeat_message():
                self._ask_for_streams()
            case mav.MAVLink_sim_state_message() if message.lat_int:
                self._observe(message)
            case mav.MAVLink_sys_status_message():
                self._volts = message.voltage_battery / 1000
                self._watts = self._volts * max(message.current_battery, 0) / 100
            case mav.MAVLink_relay_status_message() if charger.relay:
                self._charger_on = bool(message.on >> (charger.relay - 1) & 1)
            case mav.MAVLink_servo_output_raw_message() if charger.servo and message.port == 0:
                self._charger_on = getattr(message, f"servo{charger.servo}_raw") == charger.on_pwm
            case mav.MAVLink_terrain_request_message():
                # SITL's ground is its terrain data. It asks for one block until that is whole.
                for tile in tiles(message, self._field.terrain, unknown_m=self._pad_m):
                    self._channel.send(tile)
            case mav.MAVLink_statustext_message():
                for text in self._texts.feed(message):
                    if hit := re.match(r"SIM Hit ground at (-?[\d.]+)", text):
                        speed_mps, self._landed = float(hit[1]), True
                        self._field.touched_down(
                            self.uav.name, speed_mps, crashed=speed_mps > _CRASH_MPS
                        )

    def _ask_for_streams(self) -> None:
        """At every heartbeat, until the clock ticks: a reboot forgets the intervals."""
        if mav.MAVLINK_MSG_ID_SYSTEM_TIME not in self._seen:
            target = self.uav.system_id, mav.MAV_COMP_ID_AUTOPILOT1
            for message in self._at_boot:
                self._channel.send(message)
            for message_id, interval_s in reversed(_INTERVALS_S.items()):
                params = message_id, interval_s * 1e6, 0, 0, 0, 0, 0
                request = mav.MAV_CMD_SET_MESSAGE_INTERVAL
                self._channel.send(mav.MAVLink_command_long_message(*target, request, 0, *params))
        self._seen.clear()

    def _observe(self, state: mav.MAVLink_sim_state_message) -> None:
        field, uav = self._field, self.uav
        east, north = field.flat.to_metres(state.lat_int / 1e7, state.lon_int / 1e7).tolist()
        height_m = state.alt - _SKIDS_M - field.ground_m(east, north)
        # The text that tells of a touchdown can be lost, and SITL's hills are coarser than ours.
        still = max(map(abs, (state.vn, state.ve, state.vd))) < 0.02
        self._landed |= height_m < (1.5 if still else 0.05)
        self._landed &= state.vd > -0.2 and height_m < 10
        step_s, self._observed_s = self.time_s - self._observed_s, self.time_s
        truth = Truth((east, north, state.alt), height_m, self._landed, self._charger_on)
        self._weathering.follow(state.alt, self.time_s)
        self._credit_wh += field.observe(uav, truth, self.time_s, step_s)
        self._owed_wh += self._watts * step_s / 3600
        self._credit_wh = min(self._credit_wh, self._owed_wh)
        if self._credit_wh >= min(uav.battery_wh / 100, self._owed_wh) > 0 and not self._watts:
            # SITL's battery takes the charge that belongs to a newly set voltage.
            full_v = uav.battery_cells * uav.cell_full_v
            self._volts += (full_v - self._volts) * self._credit_wh / self._owed_wh
            self._owed_wh, self._credit_wh = self._owed_wh - self._credit_wh, 0.0
            self.set_parameter("SIM_BATT_VOLTAGE", self._volts - self.time_s % 1 / 1000)


def keep_in_step(
    loop: DrivenLoop, copters: Sequence[ArduCopter], on_idle: Callable[[], None]
) -> None:
    """Make the loop's time that of the slowest instance, and let none run far ahead of it.

    They run only while the loop waits. Otherwise a second for which a busy computer holds up the
    controller would be a minute of flight.
    """

    def advance() -> None:
        loop.now_s = min(copter.time_s for copter in copters)

    def run_those_behind() -> None:
        on_idle()
        for copter in copters:
            copter.pause(copter.time_s > loop.now_s + _MAX_LEAD_S)

    def pause_all() -> None:
        for copter in copters:
            copter.pause(True)

    for copter in copters:
        copter.on_time = advance
    loop.on_idle, loop.on_busy = run_those_behind, pause_all


def first_failure(copters: Sequence[ArduCopter]) -> OperationError | None:
    for copter in copters:
        if failure := copter.failure():
            return OperationError(f"ArduCopter for {copter.uav.name} {failure}")
    return None
