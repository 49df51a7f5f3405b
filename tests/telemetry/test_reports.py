import random
import shutil
import subprocess
from dataclasses import replace
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import Encoder
from skymule.mavlink.links import Link
from skymule.telemetry.reception import Reception
from skymule.telemetry.reports import TUNNEL_TYPE, Report, cluster_key, tunnel

SITE_KEY = bytes(range(32))
u32 = st.integers(0, 2**32 - 1)
forms = pytest.mark.parametrize("form", ["line", "frame"])


def report(seq=1, boot=1, sensors=3, cluster=7):
    return Report(cluster, boot, seq, 1234, 50_000, tuple(range(60_000, 60_000 + sensors)), sensors)


def pieces(whole, form, key=b""):
    return [
        p.to_line() if form == "line" else Encoder(254, 26).encode(p.to_message())
        for p in whole.parts(key)
    ]


class Ground:
    def __init__(self, **options):
        self.now_s, self.heard, self._link = 0.0, [], Link("radio")
        self.reception = Reception(lambda: self.now_s, **options)
        self.reception.attach(Channel(self._link), lines=True)
        self.reception.on_report.append(lambda heard: self.heard.append(replace(heard, mac=b"")))

    def hear(self, *chunks):
        for chunk in chunks:
            self._link.on_bytes(chunk, None)
        return self


@forms
@given(
    st.lists(u32, min_size=1, max_size=255),
    u32,
    st.integers(1, 200),
    st.randoms(use_true_random=False),
)
def test_any_report_survives_noise_shuffling_and_cutting(form, energies, number, size, chance):
    whole = Report(number, 3, 9, number, 0, tuple(energies), len(energies))
    parts = pieces(whole, form, cluster_key(SITE_KEY, number))
    chance.shuffle(parts)
    stream = b"".join(
        random.Random(n).randbytes(20) + part for n, part in enumerate(parts)
    ) + bytes(280)
    ground = Ground(site_key=SITE_KEY).hear(
        *(stream[at : at + size] for at in range(0, len(stream), size))
    )
    assert ground.heard == [whole]


@given(st.binary(max_size=200))
def test_nonsense_in_either_wrapping_is_counted_and_never_raises(junk):
    ground = Ground()
    ground.reception.take_message(tunnel(TUNNEL_TYPE, junk[:23]))
    ground.hear(b"$SKYR," + junk + b"\n")
    assert ground.heard == []
    assert ground.reception.dropped.total() >= 2


def test_the_documented_line_with_a_gateways_additions():
    line = report().to_line()
    assert line == b"$SKYR,1,7,1,1,1234,50000,3,0,60000;60001;60002*7F59\r\n"
    assert Ground().hear(b"+RCV=3,52," + line.strip() + b",-87,9\n").heard == [report()]


@forms
def test_what_is_dropped_is_counted_by_its_reason(form):
    ground = Ground(known={7})
    for each in (report(5), report(5), report(4), report(cluster=8), report(6)):
        ground.hear(*pieces(each, form))
    ground.hear(
        report(7).to_line().replace(b"1234", b"1235"), pieces(report(8, sensors=30), form)[0]
    )
    ground.now_s = 1000
    ground.hear(pieces(report(9, sensors=30), form)[0])
    assert [each.seq for each in ground.heard] == [5, 6]
    reasons = "duplicate", "out of date", "unknown cluster", "bad checksum", "parts missing"
    assert ground.reception.dropped == dict.fromkeys(reasons, 1)


@pytest.mark.parametrize(
    ("boot", "later_s"), [(2, 1), (1, 300)], ids=["counts its boots", "does not"]
)
def test_a_rebooted_sink_is_heard(boot, later_s):
    ground = Ground().hear(report(3).to_line())
    ground.now_s = later_s
    assert len(ground.hear(report(1, boot).to_line()).heard) == 2


def test_parts_of_two_reports_are_never_mixed():
    ground = Ground().hear(
        pieces(report(1, sensors=30), "line")[0], pieces(report(2, sensors=30), "line")[1]
    )
    assert ground.heard == []


@forms
def test_forged_borrowed_and_replayed_reports_count_for_nothing(form):
    own, ground = cluster_key(SITE_KEY, 7), Ground(site_key=SITE_KEY)
    for seq, key in ((9, b""), (9, bytes(32)), (9, cluster_key(SITE_KEY, 8)), (2, own)):
        ground.hear(*pieces(report(seq), form, key))
    ground.now_s = 10_000
    ground.hear(*pieces(report(1), form, own))
    assert ground.heard == [report(2)]
    assert ground.reception.dropped == {"unsigned": 1, "wrong signature": 2, "out of date": 1}


@pytest.mark.parametrize("compiler", ["cc -std=c99", "c++ -x c++"])
@pytest.mark.parametrize("signed", [False, True])
def test_the_c_header_encodes_what_the_reader_accepts(tmp_path, compiler, signed):
    if not shutil.which(compiler.split()[0]):
        pytest.skip("no C compiler")
    key = ", ".join(map(str, cluster_key(SITE_KEY, 2**32 - 1)))
    (tmp_path / "sink.c").write_text(f"""
#include <stdio.h>
#include "skymule_report.h"
int main(void) {{
    const uint8_t key[32] = {{{key}}};
    uint32_t energy_mj[255];
    for (unsigned i = 0; i < 255; i++) energy_mj[i] = 4294967295u - i;
    skymule_report report = {{4294967295u, 65535, 65533, 4294967295u, 4294967295u, 255,
                              energy_mj, {int(signed)} ? key : NULL}};
    char line[SKYMULE_LINE_BYTES];
    uint8_t frame[SKYMULE_FRAME_BYTES];
    for (unsigned part = 0; part < skymule_parts(&report); part++)
        fwrite(line, 1, skymule_line(&report, part, line), stdout);
    report.seq++;
    for (unsigned part = 0; part < skymule_parts(&report); part++)
        fwrite(frame, 1, skymule_frame(&report, part, frame), stdout);
    return 0;
}}""")
    include = files("skymule.telemetry") / "include"
    flags = "-Wall", "-Wextra", "-Werror", "-pedantic", "-O2", f"-I{include}"
    subprocess.run([*compiler.split(), *flags, "sink.c", "-o", "sink"], cwd=tmp_path, check=True)
    output = subprocess.run([tmp_path / "sink"], capture_output=True, check=True).stdout
    lines, frames = output.split(b"\xfd", 1)
    assert max(map(len, lines.splitlines(keepends=True))) < 360
    ground = Ground(site_key=SITE_KEY if signed else None).hear(lines, b"\xfd" + frames)
    most = 2**32 - 1
    energies = tuple(most - n for n in range(255))
    assert ground.heard == [
        Report(most, 65535, seq, most, most, energies, 255) for seq in (65533, 65534)
    ]
