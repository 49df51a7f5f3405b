import asyncio

import pytest

from skymule.controller.flight.airfield import NOT_YET_DUE
from skymule.controller.flight.preparation import foreseen_refusal
from skymule.controller.phase import Outcome
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import mav
from skymule.sitl.airframe import flight_parameters
from skymule.sitl.copter.copter import Copter
from tests.flying import Flying, day_with, until
from tests.sites import box, cluster, low_site, site, uav

SITE = site([cluster("a", 0, 200)], no_fly=[box("farm", 300, 0, 400, 100)])


def spoil_place(flown):
    flown.pilot().body.place(25, 0)


def spoil_height(flown):
    flown.pilot().body._ground_at = lambda east, north: 1030
    flown.pilot().body.place(0, 0)


def spoil_battery(flown):
    flown.pilot().battery.left_wh = 70
    flown.field.dead_pads.add("uav1")


def spoil_attitude(flown):
    flown.pilot().crashed = True


def spoil_link(flown):
    flown.sim.antennas["uav1"].reachable = False


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (spoil_place, "it stands 25 m from its pad"),
        (spoil_height, "30.0 m above the site's ground"),
        (spoil_battery, "Wh and must hold 91"),
        (spoil_attitude, 'it says "PreArm: Leaning"'),
        (spoil_link, "no heartbeat from system 1 on udpin"),
    ],
)
def test_an_unfit_aircraft_is_not_launched_and_the_pilot_is_told_why(tmp_path, spoil, words):
    spoil(flown := Flying(SITE, tmp_path))
    flown.fly()
    assert flown.outcomes == ([] if spoil is spoil_link else [Outcome.NOT_LAUNCHED])
    assert words in flown.alarms[-1]
    assert flown.ledger.unserved == {"a": "no aircraft is fit to fly"}


def test_firmware_without_return_paths_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("skymule.sitl.copter.telemetry._VERSION", 0x040507FF)
    assert "runs ArduCopter 4.5.7" in Flying(SITE, tmp_path).fly().alarms[0]


@pytest.mark.parametrize(
    "link", ["udpin:127.0.0.1:14550", "udpin:127.0.0.1:14560"], ids=["same link", "other link"]
)
def test_two_aircraft_with_one_id_launch_neither(tmp_path, link):
    pair = low_site([cluster("a", 0, 200)], [uav(1), uav(2, 30, link=link)])
    flown = Flying(pair, tmp_path)
    twin = pair.uavs[1].model_copy(update={"system_id": 1})
    flown.sim.copters["uav2"] = Copter(
        twin, flown.field, flight_parameters(pair, twin), flown.sim.antennas["uav2"]
    )
    flown.fly()
    assert set(flown.outcomes) == {Outcome.NOT_LAUNCHED}
    assert any("two aircraft use system id 1" in alarm for alarm in flown.alarms)
    assert not any(vehicle["flights"] for vehicle in flown.summary()["vehicles"])


def test_other_components_heartbeats_are_not_the_autopilots(tmp_path):
    flown, armed = Flying(SITE, tmp_path), set()
    radio = next(iter(flown.sim.radios.values()))
    others = [Channel(radio.far_end(), identity) for identity in ((1, 191), (1, 154), (255, 190))]

    async def script():
        while flown.running:
            for other in others:
                other.send(mav.MAVLink_heartbeat_message(2, 3, 0, 0, 3, 3))
            await asyncio.sleep(0.3)
            if flown.is_airborne():
                armed.add(flown.aircraft().vehicle.armed)

    assert (flown.fly(script).outcomes, armed) == ([Outcome.COMPLETED], {True})


def test_a_reboot_after_the_read_back_means_checking_again(tmp_path):
    flown = Flying(SITE, tmp_path)

    async def script():
        await until(lambda: flown.aircraft().detail == NOT_YET_DUE)
        flown.sim.copters["uav1"].reboot()
        flown.pilot().lists[0][5:] = []

    flown.fly(script)
    assert (flown.outcomes, flown.charged) == ([Outcome.COMPLETED], {"a"})
    assert "uav1 has rebooted." in [event.text for event in flown.events]


@pytest.mark.parametrize(("visit", "reboots"), [("land", 0), ("hover", 1)])
def test_a_height_error_that_a_landing_bears_is_too_much_for_a_hover(tmp_path, visit, reboots):
    flown = Flying(site([cluster("a", 0, 200, visit=visit)]), tmp_path)
    flown.pilot().sensors._origin_m += 4
    assert (flown.fly().outcomes, flown.charged) == ([Outcome.COMPLETED], {"a"})
    assert sum("is being rebooted" in event.text for event in flown.events) == reboots


def test_an_error_that_no_reboot_cures_keeps_it_on_the_ground(tmp_path):
    flown = Flying(low_site([cluster("a", 0, 200, visit="hover")]), tmp_path)
    flown.pilot().body._ground_at = lambda east, north: 1004
    flown.pilot().body.place(0, 0)
    flown.pilot().boot()
    assert flown.fly().outcomes == [Outcome.NOT_LAUNCHED]
    assert "4.0 m above the site's ground, and this sortie's lowest height" in flown.alarms[0]


@pytest.mark.parametrize("corrected", [False, True])
def test_a_site_that_requires_rtk_launches_only_with_corrections(tmp_path, corrected):
    built = low_site([cluster("a", 0, 200)], require_rtk=True)
    flown = Flying(built, tmp_path, day=day_with(built, gps_error_m=1))

    async def script():
        while corrected and flown.running:
            flown.aircraft().vehicle.send(mav.MAVLink_gps_rtcm_data_message(0, 1, bytes(180)))
            await asyncio.sleep(1)

    flown.fly(script)
    assert flown.outcomes == [Outcome.COMPLETED if corrected else Outcome.NOT_LAUNCHED]
    assert corrected or "no RTK fix" in flown.alarms[0]


def test_a_missing_battery_monitor_is_named(tmp_path, arducopter):
    flown = Flying(SITE, tmp_path, arducopter, parameters={"BATT_MONITOR": 0}).fly()
    assert "BATT_MONITOR is 0" in flown.alarms[0]


@pytest.mark.parametrize(("name", "is_foreseen"), [("FENCE_ACTION", True), ("FENCE_ENABLE", False)])
def test_a_refusal_is_foreseen_unless_the_launch_mends_its_cause(tmp_path, name, is_foreseen):
    fenced = low_site([cluster("a", 0, 100)], no_fly=[box("farm", 200, 0, 300, 100)])
    flown, foreseen = Flying(fenced, tmp_path, parameters={name: 0}), []
    flown.approves_after_s = 90

    async def script():
        await until(lambda: flown.asked_about)
        foreseen.append(await foreseen_refusal(flown.controller.airfield, flown.aircraft()))

    assert (flown.fly(script).launches == [], bool(foreseen[0])) == (is_foreseen, is_foreseen)


def test_an_aircraft_that_cannot_be_asked_before_the_question_is_named(tmp_path):
    flown = Flying(low_site([cluster("a", 0, 100)]), tmp_path, settings={"forever": True})

    async def script():
        flown.sim.antennas["uav1"].reachable = False
        said = await foreseen_refusal(flown.controller.airfield, flown.aircraft())
        assert said.startswith("could not be checked")

    flown.fly(script)
