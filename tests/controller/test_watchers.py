"""Another ground station on --out, beside a running controller."""

import asyncio
from collections import Counter

import pytest

from skymule.controller import side_links
from skymule.controller.clock import now_s
from skymule.controller.corrections.packets import packets_of
from skymule.mavlink.address import parse_address
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import decode, mav
from skymule.sitl.radio import Conditions, Radio
from tests.flying import Flying, until
from tests.rtk import POSITION, Rover, epoch
from tests.sites import cluster, site, uav

KEY = bytes(range(32))
POSITIONS = mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT
LIST = mav.MAVLink_param_request_list_message(1, 0)


class Watched(Flying):
    """A parked fleet, unless given a cluster that needs a visit, and a station on --out."""

    def __init__(self, folder, monkeypatch, binary=None, *, uavs=None, residual_j=70, **settings):
        built = site([cluster("a", 0, 100, residual_j=residual_j, data_kb=0)], uavs)
        settings |= {"outs": [parse_address("udpin:127.0.0.1:14551")], "forever": True}
        key, radio = settings.get("link_key"), Conditions(3000, 0.03)
        super().__init__(built, folder, binary, settings=settings, link_key=key, radio=radio)
        out = Radio("out")
        monkeypatch.setattr(side_links, "link_to", lambda address: out.ground)
        self.station, self.heard, self.sent = Channel(out.far_end(), (255, 190)), [], []
        self.station.listeners.append(self.heard.append)
        self.down_bytes = 0

    def watch(self, script):
        async def settled():
            for station in self.controller.airfield.links.open.values():
                station.channel.taps.append(self._tap)
            await asyncio.sleep(20)
            await script()

        return self.fly(settled, limit_s=900)

    def _tap(self, frame, sent):
        if sent:
            self.sent.append(decode(frame))
        else:
            self.down_bytes += len(frame)

    async def sends(self, messages, seconds, hertz=10):
        """Gives the bytes a second that came down the radio meanwhile."""
        before, began_s = self.down_bytes, now_s()
        for _ in range(seconds * hertz):
            for message in messages:
                self.station.send(message)
            await asyncio.sleep(1 / hertz)
        return (self.down_bytes - before) / (now_s() - began_s)  # ArduCopter's ticks lengthen it

    async def reads_the_list(self):
        self.heard.clear()
        self.station.send(LIST)
        for _ in range(60):
            await asyncio.sleep(2)
            values = [m for m in self.heard if m.get_type() == "PARAM_VALUE"]
            if values and {m.param_index for m in values} >= set(range(values[0].param_count)):
                return
        pytest.fail("the list never became whole")


def commands(number, *params):
    """In both forms."""
    padded = [*params, *[0] * (7 - len(params))]
    return [
        mav.MAVLink_command_long_message(1, 1, number, 0, *padded),
        mav.MAVLink_command_int_message(1, 1, 0, number, 0, 0, *padded),
    ]


def count(messages):
    return Counter(message.get_type() for message in messages)


@pytest.mark.parametrize("orders", [False, True])
def test_no_request_raises_a_stream_or_floods_the_radio(tmp_path, monkeypatch, binary, orders):
    watched, rates = Watched(tmp_path, monkeypatch, binary, out_commands=orders), []
    flood = [
        *(mav.MAVLink_request_data_stream_message(system, 0, 0, 10, 1) for system in (0, 1)),
        *commands(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_ATTITUDE, 20_000),
        *commands(mav.MAV_CMD_SET_MESSAGE_INTERVAL, POSITIONS, 20_000),
        *commands(mav.MAV_CMD_REQUEST_MESSAGE, POSITIONS),
        *commands(mav.MAV_CMD_REQUEST_MESSAGE, float("nan")),
        *commands(mav.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES, 1),
        *commands(mav.MAV_CMD_RUN_PREARM_CHECKS),
        *(mav.MAVLink_param_request_read_message(1, 1, b"", index) for index in range(5)),
        *(mav.MAVLink_param_request_list_message(1, component) for component in (0, 1, 77)),
        mav.MAVLink_mission_request_list_message(1, 1),
        mav.MAVLink_log_request_data_message(1, 1, 1, 0, 10**6),
    ]

    async def script():
        await watched.reads_the_list()
        for messages in ([], flood, [], []):
            rates.append(await watched.sends(messages, 20, 5))

    watched.watch(script)
    assert rates[1] < rates[0] + 500, rates
    assert rates[3] < rates[0] * 1.1, rates
    passed = {getattr(m, "command", 0) for m in watched.sent if m.get_srcComponent() == 190}
    assert mav.MAV_CMD_REQUEST_MESSAGE in passed
    assert mav.MAV_CMD_SET_MESSAGE_INTERVAL not in passed


def test_in_flight_a_station_reads_parameters_gently_and_the_mission_beside_a_flood(
    tmp_path, monkeypatch, binary
):
    watched = Watched(tmp_path, monkeypatch, binary, residual_j=5, link_key=KEY)

    async def script():
        await until(watched.is_airborne)
        before, began_s = watched.down_bytes, now_s()
        await watched.reads_the_list()
        assert watched.down_bytes - before < 1500 * (now_s() - began_s)
        reads = count(watched.sent)["PARAM_REQUEST_READ"]
        await watched.reads_the_list()
        assert count(watched.sent)["PARAM_REQUEST_READ"] == reads
        noise = [m for n in range(100) for m in commands(mav.MAV_CMD_REQUEST_MESSAGE, n)]
        await watched.sends(noise, 1, 1)
        old = mav.MAVLink_mission_request_int_message(1, 1, 2)
        watched.station.link.send(old.pack(mav.MAVLink(None, 255, 190), force_mavlink1=True))
        await until(lambda: count(watched.heard)["MISSION_ITEM_INT"], 5)

    watched.watch(script)
    assert (count(watched.sent)["PARAM_REQUEST_LIST"], watched.alarms) == (0, [])


def test_a_list_that_was_lost_is_fetched_again_and_a_radio_carries_one_at_a_time(
    tmp_path, monkeypatch
):
    watched = Watched(tmp_path, monkeypatch, uavs=[uav(1), uav(2, 60, link=uav(1)["link"])])

    def asked():
        return [m.target_system for m in watched.sent if m.get_type() == "PARAM_REQUEST_LIST"]

    async def script():
        watched.sim.antennas["uav1"].reachable = False
        await watched.sends([mav.MAVLink_param_request_list_message(0, 0)], 3, 1)
        assert asked() == [1]
        await asyncio.sleep(3)
        watched.sim.antennas["uav1"].reachable = True
        await watched.sends([mav.MAVLink_param_request_list_message(0, 0)], 15, 1)

    watched.watch(script)
    assert asked() == [1, 2, 1]


@pytest.mark.parametrize("orders", [False, True])
def test_a_pilots_order_gets_through_a_flood_if_orders_are_allowed(tmp_path, monkeypatch, orders):
    watched = Watched(tmp_path, monkeypatch, out_commands=orders)
    flood = commands(mav.MAV_CMD_DO_CHANGE_SPEED) + commands(mav.MAV_CMD_REQUEST_MESSAGE, POSITIONS)

    async def script():
        await watched.sends(flood, 5)
        watched.station.send(commands(mav.MAV_CMD_NAV_LAND)[0])
        watched.station.send(mav.MAVLink_param_set_message(1, 1, b"RTL_ALT", 1, 9))
        await watched.sends(flood, 1)

    watched.watch(script)
    assert [getattr(m, "command", 0) for m in watched.sent].count(mav.MAV_CMD_NAV_LAND) == orders
    assert count(watched.sent)["PARAM_SET"] == 0


@pytest.mark.parametrize("settings", [{}, {"out_commands": True, "link_key": KEY}])
def test_corrections_go_once_over_each_radio_and_never_come_back(tmp_path, monkeypatch, settings):
    uavs = [uav(1), uav(2, 60, link=uav(1)["link"]), uav(3, 120)]
    watched = Watched(tmp_path, monkeypatch, uavs=uavs, **settings)
    rovers, messages = [Rover() for _ in uavs], [POSITION, *epoch(1, 200)]
    for copter, rover in zip(watched.sim.copters.values(), rovers, strict=True):
        copter.channel.listeners.append(rover)
    echo = watched.sim.copters["uav3"].channel
    echo.listeners.append(lambda m: m.get_type() == "GPS_RTCM_DATA" and echo.send(m))

    async def script():
        for sequence, message in enumerate(messages):
            for packet in packets_of(message, sequence)[0]:
                watched.station.send(packet)
        await asyncio.sleep(5)

    watched.watch(script)
    assert [rover.blocks for rover in rovers] == [messages] * 3
    assert count(watched.heard)["GPS_RTCM_DATA"] == 0


def test_the_log_holds_all_corrections_in_flight_and_a_sample_while_parked(tmp_path, monkeypatch):
    logged = []
    for residual_j in (70, 5):
        watched = Watched(tmp_path / str(residual_j), monkeypatch, residual_j=residual_j)

        async def script(watched=watched):
            for second in range(100):
                await watched.sends([packets_of(m, 0)[0][0] for m in epoch(second)], 1, 1)

        logged.append(watched.watch(script).summary()["messages"]["GPS_RTCM_DATA"])
        assert count(watched.sent)["GPS_RTCM_DATA"] == 400
    assert (0 < logged[0] < 130, logged[1]) == (True, 400)


def test_remote_id_reaches_its_aircraft_at_a_bounded_rate(tmp_path, monkeypatch):
    watched = Watched(tmp_path, monkeypatch, uavs=[uav(1), uav(2, 60)])
    arrived = {"uav1": [], "uav2": []}
    for name, copter in watched.sim.copters.items():
        copter.channel.listeners.append(arrived[name].append)
    operator = mav.MAVLink_open_drone_id_system_update_message(0, 0, 465000000, 95000000, 1000, 1)
    flood = [
        mav.MAVLink_open_drone_id_basic_id_message(1, 0, bytes(20), 1, 2, b"X" * 20),
        mav.MAVLink_open_drone_id_arm_status_message(0, b""),
    ]

    async def script():
        for _ in range(20):
            watched.station.send(operator)
            await watched.sends(flood, 1, 30)

    watched.watch(script)
    first, second = (
        {kind[14:]: n for kind, n in count(each).items() if kind.startswith("OPEN_DRONE_ID_")}
        for each in arrived.values()
    )
    assert 20 < first.pop("BASIC_ID") * 56 / 20 < 500
    assert first == second == {"SYSTEM_UPDATE": 20}
