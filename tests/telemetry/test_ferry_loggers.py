"""What loggers do to their files, and what then reaches home."""

import contextlib
import gzip
import os
import random
import re
import shutil
from unittest import mock

import pytest

from skymule.database import scratch_database
from skymule.errors import InputError, OperationError
from skymule.telemetry.ferry import logger_folder, records
from skymule.telemetry.ferry.home import Home
from skymule.telemetry.ferry.logger import Follower
from skymule.telemetry.ferry.logger_folder import FolderFollower
from skymule.telemetry.ferry.records import Kind, Record
from skymule.telemetry.ferry.spool import Spool
from skymule.telemetry.ferry.wire import Stream
from tests.telemetry.route import Route, add, contents, rows

HEADING = b'"TOA5","station","CR1000"\r\n' + b'"TIMESTAMP","RECORD","BattV_Min","AirTC_Avg"\r\n' * 3


class Logged:
    """A logger and a sink's spool, and a home that is given the spool's bytes with no radio."""

    def __init__(self, folder, follower=Follower, buffer_bytes=0):
        self.log, self.folder, self._follower = folder / "logger/log", folder, follower
        self.stream, self._buffer_bytes = b"", buffer_bytes
        self.home = Home(folder / "home/data", scratch_database(), {7: "a"})

    def collect(self, *, freeing=True):
        spool = Spool(self.folder / "spool")
        self._follower(self.log, spool, spool.folder, self._buffer_bytes).collect()
        waiting = spool.read(spool.start, spool.end - spool.start)
        if not freeing:
            return self.stream + waiting
        self.deliver(waiting, spool.start)
        spool.free(spool.end)
        return self.stream

    def deliver(self, data, offset=records.FIRST_OFFSET, number=1):
        stream, self.stream = Stream(7, number), self.stream + data
        for at in range(0, len(data), 5000):
            progress = self.home._progress(stream)._replace(held=offset + at)
            self.home._store(stream, progress, data[at : at + 5000])

    def at_home(self):
        """The files, and apart from them what was replaced."""
        files = contents(self.folder / "home/data/a")
        return files, sorted(files.pop(name) for name in list(files) if ".replaced-" in name)


@pytest.fixture
def one(tmp_path):
    return Logged(tmp_path)


@pytest.fixture
def many(tmp_path):
    return Logged(tmp_path, FolderFollower)


def date(path, seconds):
    os.utime(path, (2e9 + seconds, 2e9 + seconds))


@pytest.mark.parametrize("seen_short", [False, True])
@pytest.mark.parametrize(("logged", "kept"), [(10, 8), (5000, 4999), (5000, 4700), (5000, 2000)])
def test_a_log_that_loses_its_tail_sends_each_row_once(one, logged, kept, seen_short):
    add(one.log, rows(0, logged))
    one.collect(freeing=logged - kept < 400)
    os.truncate(one.log, len(rows(0, kept)))
    if seen_short:
        assert one.collect(freeing=False) == rows(0, logged)
    add(one.log, rows(9000, 9400))
    assert one.collect() == rows(0, logged) + rows(9000, 9400)


def test_a_long_tail_that_is_lost_after_it_was_freed_doubles_little_and_loses_nothing(one):
    add(one.log, rows(0, 5000))
    one.collect()
    one.log.write_bytes(rows(0, 2000) + rows(9000, 9010))
    again = one.collect().removeprefix(rows(0, 5000)).removesuffix(rows(9000, 9010))
    assert rows(1790, 2000).endswith(again)
    assert one.stream.endswith(rows(9000, 9010))


def test_a_log_that_is_cut_within_a_row_and_carried_on(one):
    add(one.log, rows(0, 1000))
    one.collect()
    os.truncate(one.log, 20_000 - 12)
    one.collect()
    add(one.log, rows(1000, 1002))
    assert one.collect() == rows(0, 1002)


@pytest.mark.parametrize("logged", [2, 5000])
def test_a_log_that_is_copied_to_a_new_inode_even_slowly_is_the_same_log(one, logged):
    add(one.log, rows(0, logged))
    one.collect(freeing=False)
    add(draft := one.log.with_name("draft"), b"")
    draft.replace(one.log)
    for part in (b"", rows(0, logged // 2), rows(logged // 2, logged + 3)):
        add(one.log, part)
        one.collect(freeing=False)
    assert one.collect() == rows(0, logged + 3)


@pytest.mark.parametrize("how", ["rename", "copy and empty", "compress"])
@pytest.mark.parametrize("looks_between", [False, True])
def test_a_rotated_logs_last_rows_and_the_new_heading_are_sent(one, how, looks_between):
    add(one.log.with_name("log.2"), HEADING + rows(900, 950))
    add(one.log, HEADING + rows(0, 3))
    one.collect()
    add(one.log, rows(3, 6))
    if how == "rename":
        one.log.rename(one.log.with_name("yesterday"))
    elif how == "compress":
        add(one.log.with_name("log.1.gz"), gzip.compress(one.log.read_bytes()))
        one.log.unlink()
    else:
        add(one.log.with_name("log.1"), one.log.read_bytes())
        os.truncate(one.log, 0)
    for part in (b"", HEADING, rows(6, 20)):
        if looks_between:
            one.collect()
        add(one.log, part)
    assert one.collect() == one.collect() == HEADING + rows(0, 6) + HEADING + rows(6, 20)


def test_rotations_while_the_sink_was_off_pass_through_a_small_spool_in_order(tmp_path):
    one = Logged(tmp_path, buffer_bytes=150)
    add(one.log, rows(0, 5))
    one.collect()
    add(one.log, rows(5, 20))
    one.log.rename(one.log.with_name("log.3"))
    for seconds, (name, start) in enumerate([("log.2", 20), ("log.1", 40), ("log", 60)]):
        add(one.log.with_name(name), rows(start, start + 20))
        date(one.log.with_name(name), seconds)
    sizes = [len(one.collect()) for _ in range(12)]
    assert (one.stream, sizes[:2]) == (rows(0, 80), [250, 400])


def test_a_spool_that_the_card_has_damaged_is_filled_again_from_the_log(one):
    add(one.log, rows(0, 1000))
    one.collect(freeing=False)
    os.truncate(next(one.folder.glob("spool/*.v1")), 7777)
    assert one.collect() == rows(0, 1000)


@pytest.mark.parametrize("old_log", ["deleted", "rotated and deleted", "rotated"])
def test_what_follows_damage_in_a_spool_is_kept_if_the_logger_lacks_it(one, old_log, monkeypatch):
    monkeypatch.setattr("skymule.telemetry.ferry.spool.SEGMENT_BYTES", 100)
    for start in (0, 10, 20):
        add(one.log, rows(start, start + 10))
        one.collect(freeing=False)
    one.log.rename(one.log.with_name("log.1")) if old_log == "rotated" else one.log.unlink()
    add(one.log, rows(30, 40))
    if old_log == "rotated and deleted":
        one.collect(freeing=False)
    min(one.folder.glob("spool/*.v1")).write_bytes(bytes(200))
    assert one.collect() == (rows(0, 10) if old_log == "rotated" else bytes(200)) + rows(10, 40)


def test_a_damaged_spool_of_a_folder_keeps_the_files_that_the_logger_has_deleted(many):
    for name in "abc":
        add(many.log / name, rows(0, 300, name))
        many.collect(freeing=False)
    files = contents(many.log)
    (many.log / "b").unlink()
    with next(many.folder.glob("spool/*.v1")).open("r+b") as segment:
        segment.write(bytes(512))
    many.collect()
    assert many.at_home() == (files, [])


def test_a_log_that_was_empty_at_the_last_look_is_followed_through_rotations(one):
    add(one.log, b"")
    one.collect()
    for seconds, name in enumerate(["log.2", "log.1"]):
        add(one.log, rows(seconds * 5, seconds * 5 + 5))
        date(one.log.rename(one.log.with_name(name)), seconds)
    add(one.log, rows(10, 15))
    assert one.collect() == rows(0, 15)


def test_the_rotated_files_of_a_table_named_alike_stay_out(one):
    one.log = one.log.with_name("Table1.dat")
    add(one.log, rows(0, 5))
    one.collect()
    one.log.rename(one.log.with_name("Table1.dat.1"))
    add(other := one.log.with_name("Table2.dat.1"), rows(0, 5, "other"))
    date(other, 0)
    add(one.log, rows(5, 10))
    assert one.collect() == rows(0, 10)


@pytest.mark.parametrize("original_is_left", [True, False])
def test_a_compressed_file_that_a_power_cut_broke_holds_nothing_up(one, original_is_left):
    add(one.log, rows(0, 5))
    one.collect()
    one.log.rename(one.log.with_name("log.2"))
    add(broken := one.log.with_name("log.1.gz"), gzip.compress(rows(5, 500), 0)[: 15 + 2000])
    date(broken, 1)
    if original_is_left:
        add(one.log.with_name("log.1"), rows(5, 500))
        date(one.log.with_name("log.1"), 0)
    add(one.log, rows(500, 510))
    assert one.collect() == rows(0, 500 if original_is_left else 105) + rows(500, 510)


def test_a_spool_serves_a_file_or_a_folder_but_not_both(tmp_path):
    add(tmp_path / "in/log", b"x")
    kinds = {Follower: tmp_path / "in/log", FolderFollower: tmp_path / "in"}
    for first, second in (kinds, reversed(kinds)):
        spool = Spool(tmp_path / first.__name__)
        first(kinds[first], spool, spool.folder, 0).collect()
        with pytest.raises(InputError, match="Name a new --spool"):
            second(kinds[second], spool, spool.folder, 0)


@pytest.mark.parametrize("seed", range(3))
def test_whatever_is_done_to_a_folder_home_has_its_files_and_every_row(tmp_path, seed):
    many, chance = Logged(tmp_path, FolderFollower), random.Random(seed)
    names, made, seen = ["a.dat", "b.dat", "b.dat.1", "2026/07/c.csv", "é ü.txt"], 0, set()
    for _ in range(25):
        for _ in range(chance.randint(1, 3)):
            path, other = (many.log / name for name in chance.sample(names, 2))
            fresh, made = rows(made, made + (count := chance.choice([1, 30, 500]))), made + count
            act = chance.choice(["grow"] * 3 + ["rename", "delete", "rewrite", "cut"])
            if not path.exists():
                add(path, HEADING + fresh)
            elif act == "grow":
                add(path, fresh)
            elif act == "rename":
                add(other, b"")
                path.replace(other)
            elif act == "delete":
                path.unlink()
            else:
                kept = path.read_bytes()[:-20] if act == "cut" else HEADING
                path.write_bytes(kept + fresh)
        many.collect()
        files, replaced = many.at_home()
        assert contents(many.log).items() <= files.items()
        seen |= set(b"".join(contents(many.log).values()).splitlines())
    assert seen <= set(b"".join([*files.values(), *replaced]).splitlines())


def test_renamed_files_are_renamed_at_home_and_not_sent_again(many):
    for start in (0, 1000, 2000):
        for old, new in (("log.1", "log.2"), ("log", "log.1")):
            if (many.log / old).exists():
                (many.log / old).rename(many.log / new)
        add(many.log / "log", HEADING + rows(start, start + 1000))
        add(many.log / "empty", b"")
        many.collect()
    assert many.at_home() == (contents(many.log), [])
    assert len(many.stream) < 1.03 * len(rows(0, 3000))


def test_a_renamed_folder_of_many_files_is_not_sent_again(many):
    for day in range(40):
        add(many.log / f"new/{day}.csv", rows(day * 100, day * 100 + 100))
    sent = len(many.collect())
    (many.log / "new").rename(many.log / "2026")
    assert len(many.collect()) < 1.03 * sent
    assert many.at_home() == (contents(many.log), [])


def test_what_a_logger_overwrites_or_deletes_stays_at_home(many):
    for name in ("deleted", "rewritten", "cut"):
        add(many.log / name, HEADING + rows(0, 400, name[0]))
    before = many.collect() and contents(many.log)
    (many.log / "deleted").unlink()
    (many.log / "rewritten").write_bytes(HEADING + rows(400, 401))
    (many.log / "cut").write_bytes(HEADING + rows(0, 398, "c") + rows(500, 510))
    many.collect()
    files = contents(many.log) | {"deleted": before["deleted"]}
    assert many.at_home() == (files, [before["rewritten"], rows(398, 400, "c")])


def test_a_rewrite_within_a_step_of_the_cards_dates_is_seen_and_a_settled_file_is_not_read(
    many, monkeypatch
):
    monkeypatch.setattr("skymule.telemetry.ferry.logger_folder._stamp", lambda its: [its.st_size])
    add(table := many.log / "table", b"rows and ....")
    written_s = table.stat().st_mtime
    monkeypatch.setattr("time.time", lambda: written_s + 1)
    many.collect()
    table.write_bytes(b"rows and more")
    monkeypatch.setattr("time.time", lambda: table.stat().st_mtime + 60)
    many.collect()
    assert many.at_home()[0] == {"table": b"rows and more"}
    with mock.patch.object(FolderFollower, "_copy") as copy:
        many.collect()
    copy.assert_not_called()


def test_records_that_come_again_do_not_undo_later_ones(many):
    for state in (b"one\n", b"two\n", b"three\n"):
        add(many.log / "state", b"")
        (many.log / "state").write_bytes(state)
        many.collect()
    many.deliver(many.stream[: len(many.stream) // 3 + 5], number=2)
    assert many.at_home() == ({"state": b"three\n"}, [b"one\n", b"two\n"])


def test_a_restored_sink_that_tells_of_an_old_renaming_moves_nothing(many):
    add(many.log / "log", rows(0, 10))
    many.collect()
    shutil.copytree(many.folder / "spool", many.folder / "image")
    add(many.log / "log", rows(10, 20))
    many.collect()
    (many.log / "log").rename(many.log / "log.1")
    add(many.log / "log", rows(20, 30))
    many.collect()
    shutil.rmtree(many.folder / "spool")
    (many.folder / "image").rename(many.folder / "spool")
    many.collect()
    assert many.at_home() == (contents(many.log), [])


def test_a_failure_after_a_renaming_does_not_file_earlier_rows_under_the_old_name(many):
    add(many.log / "log", rows(0, 10))
    many.collect()
    add(many.log / "log", rows(10, 20))
    many.collect(freeing=False)
    (many.log / "log").rename(many.log / "log.1")
    add(many.log / "log", rows(20, 30))
    with mock.patch.object(many.home, "_save", side_effect=OSError), contextlib.suppress(OSError):
        many.collect()
    many.collect()
    assert many.at_home() == (contents(many.log), [])


def test_a_file_that_was_taken_from_home_goes_on_in_a_part_that_says_where(many):
    for start in (0, 10, 20):
        add(many.log / "day.csv", rows(start, start + 10))
        many.collect()
        (many.folder / "home/data/a/day.csv").unlink(missing_ok=True)
    assert many.at_home()[0] == {"day.csv.from-200": rows(10, 30)}


def test_a_database_that_changes_all_the_time_does_not_fill_the_spool(many):
    add(many.log / "db", b"")
    for count in range(6):
        (many.log / "db").write_bytes(bytes([count]) + rows(0, 4000))
        waiting = many.collect(freeing=False)
    assert len(waiting) < 2.1 * 80_000
    many.collect()
    many.collect()
    assert many.at_home()[0] == contents(many.log)


def test_a_large_file_that_is_written_over_each_day_arrives_each_time(many):
    days = [HEADING + rows(day * 4000, day * 4000 + 4000) for day in range(4)]
    add(many.log / "download", b"")
    for day in days:
        (many.log / "download").write_bytes(day)
        many.collect(freeing=False)
    many.collect()
    assert many.at_home() == ({"download": days[-1]}, days[:-1])


def test_a_download_of_a_ring_memory_is_sent_seldom_and_no_row_is_missed(many):
    add(many.log / "ring", b"")
    for first in range(0, 8000, 500):
        (many.log / "ring").write_bytes(HEADING + rows(first, first + 4000))
        many.collect(freeing=False)
    assert len(many.collect()) // 80_000 == 5  # the first two of the 16, then one in four
    many.collect()
    files, replaced = many.at_home()
    assert set(b"".join([files["ring"], *replaced]).split()) >= set(rows(0, 11_500).split())


def test_a_folder_that_outgrows_what_is_followed_still_sends_its_new_files(many, monkeypatch):
    monkeypatch.setattr(logger_folder, "FILES_FOLLOWED", 2)
    for day in range(4):
        add(many.log / str(day), rows(day, day + 1))
        date(many.log / str(day), day)
        with (
            pytest.raises(OperationError, match="newest 2") if day > 1 else contextlib.nullcontext()
        ):
            many.collect(freeing=False)
    (many.log / "0").unlink()
    (many.log / "1").unlink()
    many.collect()
    assert many.at_home()[0] == {str(day): rows(day, day + 1) for day in range(4)}


def test_a_folder_that_may_not_be_read_is_not_taken_for_an_empty_one(many):
    add(many.log / "day", b"row")
    denied = PermissionError(13, "Permission denied", str(many.log.resolve()))
    with (
        mock.patch("os.scandir", side_effect=denied),
        pytest.raises(OperationError, match="denied"),
    ):
        logger_folder.files_in(many.log)


def test_links_pipes_and_a_spool_inside_the_folder_are_left_out(tmp_path):
    many = Logged(tmp_path, FolderFollower)
    many.log, many.home = tmp_path, Home(tmp_path.with_name("far") / "data", scratch_database(), {})
    add(tmp_path / "day", b"row\n")
    (tmp_path / "latest").symlink_to("day")
    (tmp_path / "loop").symlink_to(".")
    os.mkfifo(tmp_path / "pipe")
    expected = Record(Kind.DATA, b"day", 0, b"row\n").packed()
    assert many.collect(freeing=False) == many.collect(freeing=False) == expected


def test_a_folder_past_the_limit_is_refused_by_name(many, monkeypatch):
    monkeypatch.setattr(logger_folder, "MAX_FILES", 2)
    for name in "abc":
        add(many.log / name, b"x")
    with pytest.raises(OperationError, match="limit of 2 files"):
        many.collect()


def test_a_record_that_is_half_home_when_the_sink_restarts_arrives_whole(tmp_path):
    route = Route(tmp_path)
    add(route.log / "day", rows(0, 1000))
    route.conditions.bytes_per_s = 3000
    route.ferry(stay_s=5)
    assert 0 < len(route.at_home()["a/day"]) < 20_000
    route.conditions.bytes_per_s = 1e9
    route.ferry()
    assert route.at_home() == {"a/day": rows(0, 1000)}


HOSTILE = [
    *(b"../../escape", b"../a.bin", b"/absolute", b"..", b".", b"", b"a//b", b"a/./b", b"a/b"),
    *(b"..\\..\\escape", b"C:\\x", b"file:stream", b"a\0b", b"a\nb", b"a_b", b"\xff", b"\xfe"),
    *(b"Data.csv", b"data.csv", b"DATA.CSV", b"data~2.csv", b"Dir/x", b"dir/x", b"dir"),
    *("é".encode(), "e\u0301".encode(), b"CON", b"nul.txt", b"com1.a.b", b"_CON", b"dot.", b"dot"),
    *(b"x" * 4000, b"x" * 4001, "é".encode() * 200, b"d/" * 2000 + b"f", (b"y" * 250 + b"/") * 9),
    *(b"clash", b"clash/inner", b"link", b"linked/inner", b"mine", b"-rf", b"\x1b[2J"),
]


def test_no_name_leaves_the_folder_or_takes_anothers_place_and_none_is_dropped(many):
    inside, outside = many.folder / "home/data/a", many.folder / "outside"
    add(outside / "secret", b"untouched")
    add(inside / "mine", b"the user's")
    (inside / "link").symlink_to(outside / "secret")
    (inside / "linked").symlink_to(outside)
    packed = [
        Record(Kind.DATA, name, 4 * half, b"%04d" % number).packed()
        for half in (0, 1)
        for number, name in enumerate(HOSTILE)
    ]
    many.deliver(b"".join(packed))
    everything = contents(many.folder)
    assert everything.pop("outside/secret") == everything.pop("home/data/a/link") == b"untouched"
    assert everything.pop("home/data/a/mine") == b"the user's"
    assert sorted(everything.values()) == [b"%04d" % n * 2 for n in range(len(HOSTILE))]
    assert len({name.casefold() for name in everything}) == len(HOSTILE)
    for name in everything:
        assert name.startswith("home/data/a/")
        for part in name.split("/"):
            assert part.isprintable()
            assert not re.search(r'[<>:"\\|?*]|[. ]$', part)
            assert part.split(".")[0].upper() not in ("CON", "NUL", "COM1")
    assert {"home/data/a/Data.csv", "home/data/a/é", "home/data/a/a/b"} <= everything.keys()


def test_a_link_put_in_a_files_place_is_not_written_through(many):
    add(many.log / "sub/day", b"one\n")
    many.collect()
    (many.folder / "home/data/a/sub").rename(many.folder / "elsewhere")
    (many.folder / "home/data/a/sub").symlink_to(many.folder / "elsewhere")
    add(many.log / "sub/day", b"two\n")
    many.collect()
    assert contents(many.folder / "elsewhere") == {"day": b"one\n"}
    assert many.at_home()[0] == {"sub~2/day.from-4": b"two\n"}


def test_bytes_that_are_no_records_are_kept_and_the_next_record_is_found(many):
    good = Record(Kind.DATA, b"day", 0, b"row\n").packed()
    junk = good[7:] + good[:-1] + b"?" + random.Random(0).randbytes(900)
    many.deliver(junk + good)
    assert many.at_home()[0] == {"day": b"row\n", "_unreadable": junk}
