"""What an onboard log tells, of old firmware and new, in binary and in text."""

import csv
import json
import math
from collections import Counter
from datetime import datetime

import pytest
from pymavlink import DFReader

from skymule.console.recorded import RecordedView
from skymule.errors import InputError
from skymule.mavlink.codec import decode
from skymule.sitl.arducopter import ArduCopter
from skymule.telemetry.replay import exports
from skymule.telemetry.replay.comparison import compare
from skymule.telemetry.replay.log_summary import Named, summarise
from skymule.telemetry.replay.opening import LogFile
from skymule.telemetry.replay.power import fit_power
from skymule.telemetry.replay.retelling import retold_frames
from skymule.telemetry.replay.scan import scan
from tests.flying import Flying
from tests.sites import SHARED, cluster, low_site, needs_shared
from tests.telemetry.onboard_logs import (
    LAYOUTS,
    USED_WH,
    as_binary,
    as_text,
    changed,
    flight,
    record,
    with_more,
    without,
)

FLIGHT = flight(per_s=2)
ARMED = "2026-01-04T02:01:24.000+00:00"
"""102 s after the boot, less 18 leap seconds."""
both_forms = pytest.mark.parametrize("form", [as_binary, as_text], ids=["bin", "log"])


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "misnamed.tlog").write_bytes(data)
        return LogFile(tmp_path / "misnamed.tlog").read()

    return read


@pytest.fixture
def told(read):
    return lambda data, *clusters: summarise(read(data), len(data), clusters)


def flights(story):
    return [
        (f["duration_s"], f["energy_wh"], f["disarmed"]) for f in story["vehicles"][0]["flights"]
    ]


def first_flight(story):
    return story["vehicles"][0]["flights"][0]


def notes(story):
    return " ".join([*story["remarks"], *(note["text"] for note in story["time_notes"])])


@both_forms
@pytest.mark.parametrize("version", LAYOUTS)
def test_every_version_tells_the_same_flight(read, form, version):
    log = read(form(FLIGHT, version))
    story = summarise(log, 0)
    (vehicle,) = story["vehicles"]
    assert (vehicle["system_id"], vehicle["modes"]) == (7, ["LOITER", "ALT_HOLD"])
    assert (flights(story), story["skipped_bytes"]) == ([(60, USED_WH, True)], 0)
    (flown,) = vehicle["flights"]
    assert (flown["distance_m"], flown["highest_m"]) == (160, 40)
    assert (flown["start"], flown["boot_s"]) == ((None, None) if version == "3.0" else (ARMED, 102))
    fit = fit_power(log.vehicles[7])
    assert fit.pop("unsupported") == {}
    assert fit == {
        "hover_w": 359,  # at the ground, 40 m below its hover of 360 W
        "cruise_w": 407,
        "climb_w": 480,
        "speed_mps": 10,
        "climb_mps": 2.5,
    }


@both_forms
@pytest.mark.parametrize("version", ["3.2", "4.7"])
def test_counts_and_values_equal_pymavlinks(tmp_path, read, form, version):
    rows = with_more(
        FLIGHT,
        record("ISBD", 110, x=[-27229, 11] * 16),  # the bytes that begin a record
        record("MSG", 111, Message="one, two"),
        record("UNIT", 100, Id=ord("-"), Label=""),
    )
    log = read(form(rows, version))
    reader = DFReader.DFReader_binary if form is as_binary else DFReader.DFReader_text
    with reader(str(tmp_path / "misnamed.tlog")) as peer:
        theirs = list(iter(peer.recv_msg, None))
    assert log.messages == Counter(message.get_type() for message in theirs)
    exports.write_tables(tmp_path, log, {"GPS": tmp_path / "GPS.csv"})
    ours = list(csv.DictReader((tmp_path / "GPS.csv").read_text().splitlines()))
    for row, message in zip(ours, (m for m in theirs if m.get_type() == "GPS"), strict=True):
        expected = {name: getattr(message, name) for name in message.get_fieldnames()}
        assert {name: float(row[name]) for name in expected} == pytest.approx(expected, rel=1e-9)
        assert float(row["unix_s"]) == pytest.approx(message._timestamp, abs=1e-3)


@pytest.mark.parametrize(
    ("week", "armed"),
    [(1650, "2011-08-21T02:01:27"), (1815, "2014-10-19T02:01:26"), (1900, "2016-06-05T02:01:25")],
)
def test_dates_have_the_leap_seconds_of_their_year(told, week, armed):
    assert first_flight(told(as_binary(flight(week=week, per_s=1))))["start"][:19] == armed


@pytest.mark.parametrize(
    "fault",
    [{"Status": 1}, {"GWk": 0}, {"GWk": 2400 - 1024}, {"GMS": 2**32 - 1}, {"GMS": 0}],
    ids=["no fix", "no week", "a week that rolled over", "no time of week", "a time that stands"],
)
def test_without_a_real_fix_there_is_no_date_and_times_count_from_boot(read, fault):
    log = read(as_binary(changed(FLIGHT, "GPS", lambda _: fault)))
    story = summarise(log, 0)
    assert (story["start"], first_flight(story)["start"]) == (None, None)
    assert (first_flight(story)["boot_s"], flights(story)) == (102, [(60, USED_WH, True)])
    assert "No GPS fix gives the log a date" in notes(story)
    assert "1970" not in json.dumps(story) + exports.kml(log, "") + exports.geojson(log)
    assert RecordedView("", log, None, None).state()["start_s"] == 100


def test_a_late_fix_dates_what_came_before_and_a_stale_one_nothing(told):
    def late(values):
        return (
            {"Status": 1} if values["T"] < 150_000 else {"GMS": 5} if values["T"] < 151_000 else {}
        )

    assert first_flight(told(as_binary(changed(FLIGHT, "GPS", late))))["start"] == ARMED


@both_forms
def test_a_log_without_any_clock_has_its_energy_and_no_duration(read, form):
    log = read(form(without(FLIGHT, "GPS"), "3.0"))
    story = summarise(log, 0)
    assert (story["duration_s"], flights(story)) == (None, [(None, USED_WH, True)])
    assert "no running clock" in notes(story)
    assert "hover_w" in fit_power(log.vehicles[7])["unsupported"]


def test_the_oldest_logs_follow_gps_time_over_the_end_of_a_week(told):
    rows = changed(FLIGHT, "GPS", lambda v: {"Time": (v["T"] - 130_250) % 604_800_000})
    assert flights(told(as_binary(rows, "3.0"))) == [(60, USED_WH, True)]


def test_an_old_arming_has_the_time_of_what_follows_the_pause(told):
    again = [row for row in flight(later_s=300, per_s=2) if row[1]["TimeUS"] >= 402e6]
    again = [record("EV", 0, Id=10), *again]
    assert flights(told(as_binary(FLIGHT + again, "3.2"))) == [(60, USED_WH, True)] * 2


@pytest.mark.parametrize(
    "change",
    [
        lambda v: {"EnrgTot": 0, "CurrTot": 0},
        lambda v: {"EnrgTot": math.nan, "CurrTot": math.nan},
        lambda v: {"EnrgTot": 3},
        lambda v: {"EnrgTot": v["EnrgTot"] % 2.5, "CurrTot": v["CurrTot"] % (2.5 / 0.024)},
        lambda v: {"EnrgTot": 9} if v["T"] == 130_000 else {},
        lambda v: {"EnrgTot": 0, "CurrTot": 0} | ({"Curr": 2000} if v["T"] == 130_000 else {}),
    ],
    ids=["zero", "unknown", "stuck", "reset", "one damaged count", "one damaged current"],
)
def test_energy_does_not_depend_on_a_counter_that_is_wrong(told, change):
    assert flights(told(as_binary(changed(FLIGHT, "BAT", change)))) == [(60, USED_WH, True)]


def test_a_counter_that_sticks_in_flight_is_not_believed_from_there_on(told):
    last = next(v for name, v in FLIGHT if name == "BAT" and v["TimeUS"] >= 120e6)
    stuck = {key: last[key] for key in ("EnrgTot", "CurrTot")}
    rows = changed(FLIGHT, "BAT", lambda v: stuck if v["TimeUS"] >= 120e6 else {})
    assert flights(told(as_binary(rows))) == [(60, USED_WH, True)]


@pytest.mark.parametrize("fault", ["ends", "begins late", "reads nothing"])
def test_a_part_of_a_flights_energy_is_not_given_as_the_whole(told, fault):
    dead = dict.fromkeys(("Volt", "Curr", "CurrTot", "EnrgTot"), 0)
    rows = changed(FLIGHT, "BAT", lambda v: dead if v["TimeUS"] > 132e6 else {})
    if fault != "reads nothing":
        rows = [r for r in FLIGHT if r[0] != "BAT" or (r[1]["TimeUS"] < 132e6) == (fault == "ends")]
    story = told(as_binary(rows))
    assert flights(story) == [(60, None, True)]
    assert "The battery's records miss 30 s of a flight" in notes(story)


@both_forms
@pytest.mark.parametrize("nothing", [0, math.nan])
def test_without_a_current_sensor_there_is_no_energy(read, form, nothing):
    blank = dict.fromkeys(("Curr", "CurrTot", "EnrgTot"), nothing)
    log = read(form(changed(FLIGHT, "BAT", lambda _: blank)))
    assert flights(summarise(log, 0)) == [(60, None, True)]
    assert (
        fit_power(log.vehicles[7])["unsupported"]["hover_w"] == "the log holds no battery current"
    )


@pytest.mark.parametrize(("measured", "other_amps"), [(0, 3), (1, 0)])
def test_of_several_batteries_the_first_with_a_current_counts(told, measured, other_amps):
    other = {"Inst": 1 - measured, "Volt": 5, "Curr": other_amps}
    rows = with_more(
        changed(FLIGHT, "BAT", lambda _: {"Inst": measured}),
        *(record("BAT", second, **other) for second in range(100, 164)),
    )
    story = told(as_binary(rows))
    assert flights(story) == [(60, USED_WH, True)]
    assert f"those of battery {measured + 1}" in notes(story)


def test_of_two_receivers_the_one_in_use_gives_the_track(told):
    second = {"I": 1, "Status": 3, "Lat": 46.5001, "Lng": 9.5, "Alt": 1000}
    rows = with_more(without(FLIGHT, "POS"), *(record("GPS", s, **second) for s in range(100, 164)))
    assert first_flight(told(as_binary(rows)))["distance_m"] == 160


@pytest.mark.parametrize("disarmed", [True, False])
def test_a_log_that_was_opened_by_arming_begins_with_a_flight(told, disarmed):
    rows = [row for row in FLIGHT if 102e6 < row[1]["TimeUS"] < 162.1e6 - 1e6 * (not disarmed)]
    story = told(as_binary([record("PARM", 102, Name="LOG_DISARMED", Value=0), *rows]))
    assert flights(story)[0][::2] == (60 if disarmed else 59, disarmed)
    assert "does not hold the arming" not in notes(story)


def test_a_vehicle_that_moves_in_a_log_without_arming_flies_and_that_is_said(told):
    story = told(as_binary(without(FLIGHT, "EV", "ARM")))
    assert flights(story) == [(64, USED_WH, False)]
    assert "does not hold the arming" in notes(story)


@both_forms
@pytest.mark.parametrize("later_s", [-90, 0, 5000])
@pytest.mark.parametrize("version", ["3.2", "4.7"])
def test_two_boots_in_one_file_keep_their_own_flights_and_dates(told, form, later_s, version):
    first = [row for row in FLIGHT if row[1]["TimeUS"] <= 118e6]
    story = told(form(first, version) + form(flight(week=2401, later_s=later_s, per_s=2), version))
    assert flights(story) == [(16, 2.13, False), (60, USED_WH, True)]
    one, other = story["vehicles"][0]["flights"]
    apart = datetime.fromisoformat(other["start"]) - datetime.fromisoformat(one["start"])
    assert (one["start"], apart.total_seconds()) == (ARMED, 7 * 86400 + later_s)
    assert (other["boot_s"], round(story["duration_s"])) == (102 + later_s, 18 + 64)


@pytest.mark.parametrize(
    ("at_ms", "wrong_s"),
    [(100_000, 400), (130_000, 0), (130_000, 400), (130_000, 2**40), (164_000, 0)],
)
def test_a_record_with_a_wrong_time_changes_no_flight(told, wrong_s, at_ms):
    rows = changed(FLIGHT, "POS", lambda v: {"TimeUS": wrong_s * 10**6} if v["T"] == at_ms else {})
    story = told(as_binary(rows))
    assert (flights(story), story["duration_s"]) == ([(60, USED_WH, True)], 64)


def test_the_slow_end_of_a_landing_and_idling_on_the_ground_are_no_hover(read):
    def height(values):
        return {"RelHomeAlt": 40 - min(max(values["T"] - 150_000, 0), 6000) / 2000}

    def idling(values):
        return {"Curr": 1} if values["T"] >= 156_000 else {}

    late = [row for row in FLIGHT if row[1]["TimeUS"] >= 118e6]
    rows = changed(changed(late, "POS", height), "BAT", idling)
    rows = [record("EV", 118, Id=28), *rows]
    assert fit_power(read(as_binary(rows)).vehicles[1])["hover_w"] == 360


def test_a_damaged_position_is_no_part_of_the_track(told):
    rows = changed(FLIGHT, "POS", lambda v: {"Lng": 9.6} if v["T"] == 130_000 else {})
    assert first_flight(told(as_binary(rows)))["distance_m"] == 160


@pytest.mark.parametrize(
    ("texts", "kind", "modes"),
    [
        (["ArduCopter V4.6.2 (1)", "Frame: HEXA/X"], "HEXAROTOR", ["LOITER", "ALT_HOLD"]),
        (["ArduPlane V4.5.7 (1)"], "FIXED_WING", ["FLY_BY_WIRE_A", "STABILIZE"]),
        (["ArduRover V4.5.7 (1)"], "GROUND_ROVER", ["LOITER", "mode 2"]),
        (["ArduSub V4.1.0 (1)"], "SUBMARINE", ["mode 5", "ALT_HOLD"]),
    ],
)
def test_modes_are_named_for_the_vehicle(told, texts, kind, modes):
    rows = [*(record("MSG", 100, Message=text) for text in texts), *without(FLIGHT, "MSG")]
    story = told(as_binary(rows))
    (vehicle,) = story["vehicles"]
    assert (story["firmware"], vehicle["type"], vehicle["modes"]) == (texts[0], kind, modes)


def test_an_old_text_log_names_its_vehicle_above_its_records_and_its_modes_in_words(told):
    text = as_text(without(FLIGHT, "MSG"), "3.2").replace(b"Loiter", b"FBW_A")
    (vehicle,) = told(b"9\r\n\r\nArduPlane V2.76\r\nFree RAM: 1044\r\n" + text)["vehicles"]
    assert (vehicle["type"], vehicle["modes"]) == ("FIXED_WING", ["FLY_BY_WIRE_A", "ALTHOLD"])


def test_a_plane_is_armed_while_its_status_says_so(told):
    states = (record("STAT", s, Armed=int(102 <= s < 162)) for s in range(100, 165))
    rows = with_more(without(FLIGHT, "EV", "ARM"), *states)
    assert flights(told(as_binary(rows))) == [(60, USED_WH, True)]


def test_a_failsafe_is_told_once_and_a_long_text_whole(told):
    long = "Battery 1 is low 21.00V used 5000 mAh, and there is more to say about it than fits"
    rows = with_more(
        FLIGHT,
        record("ERR", 110, Subsys=5, ECode=1),
        record("ERR", 112, Subsys=5, ECode=0),
        record("ERR", 150, Subsys=6, ECode=1),
        record("MSG", 150, Message=long[:64]),
        record("MSG", 150, Seq=1, Message=long[64:]),
    )
    failsafes = told(as_binary(rows))["vehicles"][0]["failsafes"]
    assert [(f["boot_s"], f["text"]) for f in failsafes] == [(110, "Radio failsafe"), (150, long)]


@pytest.mark.parametrize(("version", "begins"), [("3.4", "CMD"), ("4.7", "MISE")])
def test_a_visit_is_a_wait_that_was_flown_and_not_one_that_was_listed(told, version, begins):
    commands = [16, 22, 181, 93, 181, 16, 181, 93, 181]
    listed = (record("CMD", 102 + n / 100, CNum=n, CId=each) for n, each in enumerate(commands))
    times_s = {1: 102.5, 2: 118, 3: 118, 4: 134, 5: 134}
    flown = (record(begins, at_s, CNum=n, CId=commands[n]) for n, at_s in times_s.items())
    story = told(as_binary(with_more(FLIGHT, *listed, *flown), version), Named("a", 46.5, 9.5))
    (visit,) = first_flight(story)["visits"]
    assert (visit["cluster"], visit["boot_s"], visit["duration_s"]) == ("a", 118, 16)


@both_forms
def test_exports_and_the_console_show_the_flight(tmp_path, read, form):
    log = read(form(with_more(FLIGHT, record("MSG", 120, Message="=cmd(1, 2)"))))
    (feature,) = json.loads(exports.geojson(log))["features"]
    assert feature["geometry"]["coordinates"][32] == [9.5, 46.5, 1040]
    assert ARMED in exports.kml(log, "")
    exports.write_tables(tmp_path, log, {"MSG": tmp_path / "MSG.csv"})
    last = list(csv.DictReader((tmp_path / "MSG.csv").read_text().splitlines()))[-1]
    assert (last["boot_s"], last["Message"]) == ("120.0", "'=cmd(1, 2)")
    with pytest.raises(InputError, match=r"declares no message 'BATT'\. The nearest is BAT"):
        exports.write_tables(tmp_path, log, {"BATT": tmp_path / "BATT.csv"})
    state = RecordedView("", log, None, None).state(datetime.fromisoformat(ARMED).timestamp() + 20)
    (aircraft,) = state["aircraft"]
    assert (aircraft["phase"], aircraft["at"]) == ("armed", [46.5, 9.5, 1040])
    assert state["events"][-1]["text"] == "system 7: =cmd(1, 2)"


def test_a_log_of_a_later_sortie_is_compared_with_that_sortie(tmp_path, read):
    sorties = []
    for name, lat, lon in ("east", 46.5, 9.502), ("north", 46.50144, 9.5), ("south", 46.498, 9.5):
        corners = [(46.5, 9.5, 1000), (46.5, 9.5, 1040), (lat, lon, 1040), (lat, lon, 1000)]
        lines = (f"{n} 0 0 16 0 0 0 0 {a} {b} {c} 1\n" for n, (a, b, c) in enumerate(corners))
        (tmp_path / f"{name}.waypoints").write_text("QGC WPL 110\n" + "".join(lines))
        planned = {"uav": "a", "system_id": 7, "duration_s": 60, "energy_wh": 6}
        sorties.append(planned | {"file": f"{name}.waypoints"})
    (tmp_path / "plan.json").write_text(json.dumps({"sorties": sorties}))
    east, north, south = compare(read(as_binary(FLIGHT)), tmp_path)
    assert (east["flown"], south["flown"]) == (False, False)
    assert (north["flown_s"], north["flown_wh"]) == (60, USED_WH)
    assert north["most_off_route_m"] < 1


def test_it_is_played_as_telemetry_that_tells_the_same_flight_and_commands_nothing(read, told):
    frames = list(retold_frames(read(as_binary(FLIGHT))))
    assert not any(hasattr(decode(frame), "target_system") for _, frame in frames)
    story = told(b"".join(round((1.8e9 + t) * 1e6).to_bytes(8) + frame for t, frame in frames))
    assert flights(story) == [(60, pytest.approx(USED_WH, abs=0.1), True)]
    assert first_flight(story)["distance_m"] == 160


@needs_shared
def test_a_log_of_nothing_but_voltages_is_read_and_nothing_is_made_up():
    log = LogFile(SHARED / "faults/files/dataflash.log").read()
    story = summarise(log, 0)
    assert (story["messages"], story["start"], flights(story)) == ({"BAT": 301, "FMT": 2}, None, [])
    assert fit_power(log.vehicles[1])["unsupported"]["hover_w"] == "the log holds no flight"


def test_arducopters_own_log_tells_what_the_radio_heard(tmp_path, arducopter, monkeypatch):
    board, start = ArduCopter._board, ArduCopter._start

    def start_with_a_card(self, binary, folder, *rest):
        (folder / "logs").symlink_to(tmp_path)
        return start(self, binary, folder, *rest)

    monkeypatch.setattr(ArduCopter, "_board", lambda self: board(self) | {"LOG_BACKEND_TYPE": 1})
    monkeypatch.setattr(ArduCopter, "_start", start_with_a_card)
    site = low_site([cluster("a", 0, 300, visit="hover", residual_j=63)])
    Flying(site, tmp_path / "run", arducopter).fly()
    named = [Named(each.name, each.lat, each.lon) for each in site.clusters]
    # On a busy machine SITL's frames are stamped seconds off, so they are timed by its uptime.
    frames = (b.frame(row) for b in scan(tmp_path / "run") for row in range(len(b.start)))
    (tmp_path / "radio.rlog").write_bytes(b"".join(frames))
    logs = [LogFile(tmp_path / name).read() for name in ("00000001.BIN", "radio.rlog")]
    aboard, heard = (first_flight(summarise(log, 0, named)) for log in logs)
    for key, within in {
        "duration_s": 5,
        "distance_m": 5,
        "highest_m": 0.5,
        "energy_wh": 0.2,
    }.items():
        assert aboard[key] == pytest.approx(heard[key], abs=within), key
    stamped = first_flight(summarise(LogFile(tmp_path / "run").read(), 0))
    assert aboard["energy_wh"] == pytest.approx(stamped["energy_wh"], abs=0.2)
    assert [(v["cluster"], v["landed"]) for v in aboard["visits"]] == [("a", False)]
    assert aboard["visits"][0]["duration_s"] == pytest.approx(
        heard["visits"][0]["duration_s"], abs=3
    )
    assert (aboard["disarmed"], aboard["modes"][-1]) == (True, "AUTO")
    aboard, heard = (fit_power(log.vehicles[1]) for log in logs)
    for key in "hover_w", "cruise_w", "speed_mps":
        assert aboard[key] == pytest.approx(heard[key], rel=0.02), key
    (aboard,), (heard,) = (compare(log, tmp_path / "run/plan") for log in logs)
    for key in "flown_s", "flown_wh", "mean_off_route_m", "most_off_route_m":
        assert aboard[key] == pytest.approx(heard[key], rel=0.03, abs=0.3), key
