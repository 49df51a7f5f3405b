import asyncio
import random
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skymule.controller.phase import Outcome
from skymule.database import scratch_database
from skymule.mavlink.channel import Channel
from skymule.site.reader import load_site
from skymule.sitl.loops import VirtualLoop
from skymule.sitl.radio import Conditions, Radio
from skymule.telemetry.ferry.filing.shelf import Shelf
from skymule.telemetry.ferry.home import Home
from skymule.telemetry.ferry.logger import Follower
from skymule.telemetry.ferry.payload import Payload
from skymule.telemetry.ferry.sink import Sink
from skymule.telemetry.ferry.spool import Spool
from skymule.telemetry.ferry.wire import Op, Port
from tests.flying import Flying, until
from tests.sites import SHARED, cluster, needs_shared, site, uav
from tests.telemetry.route import Route, contents, simulated

DATA = random.Random(0).randbytes(300_000)


def fetch_once(folder, conditions, data=DATA, sink_key=b"", our_key=b""):
    """Straight from a sink into an archive. Returns the seconds taken, and the sink."""

    async def main():
        radio = Radio("air", conditions)
        sink = Sink(7, folder / "sink", radio.far_end(), list, key=sink_key)
        sink.spool.append(data)
        port = Port(Channel(radio.ground), lambda _: our_key)
        home = Home(folder / "data", scratch_database(), {7: "a"})
        await home.fetch(port, sink.stream, 0, len(data), lambda: True)
        taken_s = asyncio.get_running_loop().time()
        port.send(Op.HELD, sink.stream, len(data))
        await asyncio.sleep(1)
        return taken_s, sink

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main())


def assert_home_holds_all(folder, built):
    for each in built.clusters:
        made = (folder / f"sim/{each.file_stem}.bin").read_bytes()
        assert (folder / f"data/{each.file_stem}.bin").read_bytes() == made != b""


@pytest.mark.parametrize(("rate", "delay_s"), [(3000, 0.06), (5760, 0.06), (11_520, 0.01)])
def test_without_loss_four_fifths_of_the_link_is_data(tmp_path, rate, delay_s):
    """In simulated time, so the figure is the protocol's and not this computer's."""
    taken_s, sink = fetch_once(tmp_path, Conditions(rate, delay_s))
    print(f"{len(DATA) / taken_s / rate:.1%} of {rate} B/s")
    assert len(DATA) / taken_s >= 0.8 * rate
    assert (tmp_path / "data/a.bin").read_bytes() == DATA
    assert not list((tmp_path / "sink").glob("*.v1"))
    assert sink.spool.start == len(DATA)


def test_loss_repeats_and_reordering_change_no_byte(tmp_path):
    fetch_once(tmp_path, Conditions(5760, 0.02, 0.2, 0.1, 0.1), DATA[:50_001])
    assert (tmp_path / "data/a.bin").read_bytes() == DATA[:50_001]


def test_without_the_key_nothing_is_read_and_nothing_is_freed(tmp_path):
    _, sink = fetch_once(tmp_path, Conditions(), sink_key=bytes(range(32)), our_key=bytes(32))
    assert (list(tmp_path.glob("data/*")), sink.spool.start) == ([], 0)


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(st.sampled_from(["append", "free", "reopen"]), st.integers(0, 200_000)),
        max_size=8,
    )
)
def test_a_spool_is_always_the_stretch_that_it_claims(tmp_path_factory, steps):
    folder, stream = tmp_path_factory.mktemp("spool"), DATA * 6
    spool, start, end = Spool(folder), 0, 0
    for step, size in steps:
        if step == "append":
            spool.append(stream[end : (end := end + size)])
        elif step == "free":
            spool.free(start := start + size)
            end = max(start, end)
        else:
            spool = Spool(folder)
        assert (spool.start, spool.end, spool.read(start, end - start)) == (
            start,
            end,
            stream[start:end],
        )


def test_a_loggers_file_is_followed_through_restarts_and_rotation(tmp_path):
    source = tmp_path / "log"

    def collected():
        spool = Spool(tmp_path / "spool")
        Follower(source, spool, tmp_path / "spool", 0).collect()
        return spool.read(0, spool.end)

    assert collected() == b""
    for content, stream in (
        (b"one", b"one"),
        (b"one two", b"one two"),
        (b"three is longer", b"one twothree is longer"),
    ):
        source.write_bytes(content)
        assert collected() == collected() == stream


def test_a_payload_knows_what_is_left_to_fetch_and_hears_reports_all_the_while(tmp_path):
    async def main():
        radio, clock = Radio("air", Conditions(3000, 0.01)), asyncio.get_running_loop().time
        Sink(7, tmp_path / "sink", radio.far_end(), lambda: [clock()]).spool.append(DATA[:90_000])
        payload, reports = (
            Payload(1, tmp_path / "payload", radio.ground, Radio("ap").ground, clock),
            [],
        )
        payload.on_report.append(reports.append)
        assert payload.bytes_to_fetch(7) is None
        running = asyncio.create_task(payload.run())
        await asyncio.sleep(22)
        assert 0 < payload.bytes_to_fetch(7) < 60_000
        assert len({each.residual_mj for each in reports}) >= 4
        await asyncio.sleep(30)
        assert payload.bytes_to_fetch(7) == 0
        radio.conditions.loss = 1
        await asyncio.sleep(11)
        assert payload.bytes_to_fetch(7) is None
        running.cancel()

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(main())


def test_sink_and_payload_say_when_they_have_contact_and_what_has_moved(tmp_path):
    async def main():
        radio, said = Radio("air", Conditions(3000, 0.01)), {"sink": [], "payload": []}
        sink = Sink(7, tmp_path / "sink", radio.far_end(), list)
        clock = asyncio.get_running_loop().time
        payload = Payload(1, tmp_path / "payload", radio.ground, Radio("ap").ground, clock)
        sink.on_news, payload.on_news = said["sink"].append, said["payload"].append
        sink.spool.append(DATA[:20_000])
        running = asyncio.create_task(payload.run())
        await asyncio.sleep(100)
        radio.conditions.loss = 1
        await asyncio.sleep(100)
        running.cancel()
        return said["sink"], said["payload"]

    by_sink, by_payload = simulated(main())
    assert by_sink[0] == "In contact with an aircraft. The spool holds 20 kB."
    assert by_sink[2:] == [
        "Sent 20 kB so far.",
        "Contact with an aircraft has ended. Sent 20 kB in all.",
    ]
    assert by_payload[0] == "In contact with cluster 7. It holds 20 kB."
    assert by_payload[3:] == ["Contact with cluster 7 has ended. Took 20 kB from cluster 7 in all."]


def test_a_reading_that_is_not_renewed_is_not_reported_all_through_a_stay(tmp_path):
    async def slow_table(link):
        sink = Sink(7, tmp_path / "sink", link, lambda: [asyncio.get_running_loop().time()])
        sink.is_reading_new = lambda: 29 < asyncio.get_running_loop().time() < 31
        await asyncio.sleep(100)

    (route := Route(tmp_path)).visit(sink=slow_table, stay_s=60)
    assert [round(report.residual_mj[0] / 1000) for report in route.reports] == [0, 5, 10, 30]


def test_streams_that_home_does_not_take_keep_no_other_waiting(tmp_path):
    async def main():
        for number in range(20):
            Spool(tmp_path / f"payload1/{number:08x}-{1:08x}").append(b"x")
        radio, offers = Radio("ground"), []
        Route(tmp_path).start_payload(1, Radio("air").ground, radio.far_end())
        port = Port(Channel(radio.ground), lambda _: b"")
        port.on_packet = offers.append
        for _ in range(3):
            port.hello()
        await asyncio.sleep(1)
        return {offer.stream.cluster for offer in offers}

    assert simulated(main()) == set(range(20))


def test_a_neighbours_backlog_does_not_use_up_the_stay(tmp_path):
    async def main():
        radio = Radio("air", Conditions(3000, 0.01))
        Sink(8, tmp_path / "neighbour", radio.far_end(), list).spool.append(DATA)
        payload = Route(tmp_path).start_payload(1, radio.ground, Radio("ap").ground)
        running = asyncio.create_task(payload.run())
        await asyncio.sleep(3)
        Sink(7, tmp_path / "sink", radio.far_end(), list).spool.append(DATA[:10_000])
        await asyncio.sleep(25)
        running.cancel()
        return payload.bytes_to_fetch(7), payload.bytes_to_fetch(8)

    visited, neighbour = simulated(main())
    assert visited == 0 < neighbour < len(DATA) - 30_000


def test_a_sink_whose_files_take_long_to_look_through_does_that_seldom(tmp_path, monkeypatch):
    async def main():
        now, looks = [0], []
        monkeypatch.setattr("skymule.telemetry.ferry.sink._now_s", lambda: now[0])
        sink = Sink(7, tmp_path, Radio("air").ground, list)

        def collect():
            looks.append(now[0])
            now[0] += 3

        sink.collect = collect
        for now[0] in range(0, 65, 5):
            sink.report()
        return looks

    assert simulated(main()) == [0, 30, 60]


def test_a_cluster_whose_data_cannot_be_stored_keeps_no_other_waiting(tmp_path):
    built = site([cluster("a", 0, 60, data_kb=2), cluster("b", 20, 60, data_kb=2)])
    real = Shelf.append

    def append(shelf, path, data):
        if path == "a.bin":
            raise PermissionError(13, "Permission denied")
        real(shelf, path, data)

    with mock.patch.object(Shelf, "append", append):
        Flying(built, tmp_path, ferry=True).fly()
    assert contents(tmp_path / "data") == {"b.bin": (tmp_path / "sim/b.bin").read_bytes()}


def test_a_replaced_sink_never_overwrites_or_is_freed_by_the_old_one(tmp_path):
    async def main():
        home = Home(tmp_path / "data", scratch_database(), {7: "a"})
        for number in (1, 2):
            radio = Radio("air")
            sink = Sink(7, tmp_path / f"sink{number}", radio.far_end(), list)
            sink.spool.append(b"%d" % number * 500)
            await home.fetch(
                Port(Channel(radio.ground), lambda _: b""), sink.stream, 0, 500, lambda: True
            )

    asyncio.run(main())
    assert {p.name: p.read_bytes() for p in (tmp_path / "data").iterdir()} == {
        "a.bin": b"1" * 500,
        "a.2.bin": b"2" * 500,
    }


def test_a_transfer_resumes_with_another_aircraft_and_the_sink_frees_only_what_is_home(tmp_path):
    built = site([cluster("../a", 0, 200, data_kb=200)], [uav(1), uav(2, 40)])
    flown, seen = Flying(built, tmp_path, ferry=True), []

    async def script():
        await until(lambda: flown.is_charging("uav1") or flown.is_charging("uav2"))
        name, sink = "uav1" if flown.is_charging("uav1") else "uav2", flown.sim.ferry.sinks["../a"]
        flown.sim.ferry.radios[name].conditions.loss = 1
        flown.give("recall", name)
        await until(lambda: flown.endings)
        await flown.controller.handovers.finished()
        seen.append(
            (flown.controller.home.total_bytes(built.clusters[0].radio_id), sink.spool.start)
        )

    flown.sim.ferry.range_m = 8
    flown.fly(script)
    ((first_part, freed_then),) = seen
    assert (0 < first_part < 200_000, freed_then) == (True, 0)
    assert flown.sim.ferry.sinks["../a"].spool.start == first_part
    assert_home_holds_all(tmp_path, built)


@needs_shared
def test_valle_grande_with_loss_kills_and_a_lost_aircraft_brings_every_byte_home(
    tmp_path, monkeypatch
):
    for end in ("debriefing", "waiting.from_the_ground"):  # or it is called lost 6 hours later
        monkeypatch.setattr(f"skymule.controller.flight.{end}.MAY_WAIT_S", 60)
    built = load_site(SHARED / "sites/valle-grande.toml")
    flown = Flying(built, tmp_path, ferry=True, radio=Conditions(3000, 0.06, 0.2))

    def carried(number):
        return sum(path.stat().st_size for path in tmp_path.glob(f"sim/payloads/{number}-*/*/*.v1"))

    def at_home():
        return sum(path.stat().st_size for path in tmp_path.glob("data/*"))

    async def script():
        await until(lambda: carried(1) % 40_000)
        flown.sim.ferry.restart_payload("uav1")
        await until(lambda: flown.is_airborne("uav2") and carried(2) >= 80_000)
        flown.sim.antennas["uav2"].reachable = False
        flown.sim.copters["uav2"].reboot()
        await until(lambda: at_home() % 40_000)
        await flown.kill()
        await asyncio.sleep(30)
        flown.start()

    flown.fly(script, limit_s=12 * 3600)
    assert Outcome.LOST in flown.outcomes
    assert_home_holds_all(tmp_path, built)
