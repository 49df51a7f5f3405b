"""The console and the report in real Chromium."""

import contextlib
import re
import signal
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from skymule.console.access import Access
from skymule.database import open_database
from tests.console.test_season import MIDNIGHT_S, add_sortie
from tests.ports import free_port, read_until, running, skymule
from tests.sites import (
    SHARED,
    box,
    cluster,
    low_site,
    needs_shared,
    ridge,
    site,
    uav,
    write_site,
    write_terrain,
)

HOSTILE = "</script><img src=x onerror=alert(1)>"
ZONE = "Pacific/Kiritimati"
DESKTOP, TABLET, PHONE = 1440, 820, 390
LAYOUT_FAULTS = """() => {
  const shown = (selector) => [...document.querySelectorAll(selector)].filter((e) => e.offsetWidth);
  const box = (node) => node.getBoundingClientRect();
  const scrolls = (e) => e.tagName == "HTML" || getComputedStyle(e).overflowX == "auto";
  const ticks = shown("#ticks span").map(box);
  const marks = shown(".marker:not(.craft) span, .marker b.pad");
  const gap = (a, b, low, high) => Math.max(a[low] - b[high], b[low] - a[high]);
  const covers = (a, b) => gap(a, b, "left", "right") < -2 && gap(a, b, "top", "bottom") < -2;
  const bare = (panel) => panel.innerText.trim() == panel.querySelector("h2")?.innerText.trim();
  return [
    ...shown("html, main *").filter((e) => scrolls(e) && e.scrollWidth > e.clientWidth + 1),
    ...shown(".row > section, #schedule-panel").filter(bare),
    ...shown("tbody").filter((body) => !body.children.length),
    ...shown(".gauge").filter((gauge) => gauge.offsetWidth < 200),
    ...shown(".legend").filter((e) => box(e).top < box(shown(".leaflet-control-zoom")[0]).bottom),
    ...shown("#ticks span").filter((_, n) => n && ticks[n].left < ticks[n - 1].right + 4),
    ...marks.filter((a, n) => marks.slice(0, n).some((b) => covers(box(a), box(b)))),
  ].map((e) => e.outerHTML.slice(0, 100));
}"""
"""Sideways scrolling, empty panels, slivers, and things that cover each other."""
ROUTES_DRAWN = "[...shownPage.map.routes.values()].filter((line) => line.getLatLngs()[2]).length"
SLOW_AT_THE_END = """
    const { fetch: quick } = window;
    let over = false;
    window.fetch = async (url, options) => {
      if (over && url.startsWith("api/profile")) await new Promise((go) => setTimeout(go, 4000));
      const response = await quick(url, options);
      over ||= url.startsWith("api/state") && (await response.clone().json()).controls.over;
      return response;
    };
"""
"""A browser on a busy machine, which still has things to fetch well after the run has ended."""


@pytest.fixture(scope="module")
def site_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    clusters = [cluster(HOSTILE, 0, 900, residual_j=10), cluster("b", 300, 900)]
    terrain, zones = (
        write_terrain(folder / "t.tif", ridge(450, 60)),
        [box(HOSTILE, 500, 0, 600, 100)],
    )
    aircraft = [uav(link=f"tcp:127.0.0.1:{free_port()}")]
    built = site(clusters, aircraft, terrain=terrain, no_fly=zones, timezone=ZONE)
    return write_site(folder / "site.toml", built)


@pytest.fixture(scope="module")
def run_folder(site_file):
    assert skymule("run", site_file, "--sim", "-o", site_file.with_name("run")).returncode == 0
    return site_file.with_name("run")


def visit(page, process):
    page.goto(read_until(process, "The console is at").split()[-1])


def assert_fits(page, *widths):
    for width in widths:
        page.set_viewport_size({"width": width, "height": 900})
        for _ in range(2):  # the map is fitted after the first frame's callbacks
            page.evaluate("new Promise(requestAnimationFrame)")
        assert (width, page.evaluate(LAYOUT_FAULTS)) == (width, [])


def answer(page, word):
    page.get_by_role("dialog").get_by_role("button", name=word).press("Enter")


def test_watch_a_run_recall_an_aircraft_by_keyboard_and_see_it_land(page, site_file, tmp_path):
    page.on("dialog", lambda dialog: pytest.fail(dialog.message))
    page.add_init_script(SLOW_AT_THE_END)
    run = "run", site_file, "--sim", "--web", "--speedup", 20, "-o", tmp_path
    with running(*run, module="tests.console.slow_way_out") as process:
        visit(page, process)
        expect(page.locator("#aircraft")).to_contain_text(f"flying to {HOSTILE}")
        expect(page.locator("#clusters tr").first).to_contain_text("▲ urgent")
        expect(page.locator("#aircraft")).to_contain_text("way home")
        expect(page.locator("#aircraft dl")).to_contain_text(
            re.compile(r"Height\d+ mSpeed\d+ m/sModeAUTOGPSRTK, \d+Volts2\d.\dHours0.0Cycles0.0")
        )
        page.get_by_role("button", name="Land now uav1").press("Enter")
        page.keyboard.press("Enter")  # a second press must find Cancel
        page.get_by_role("button", name="Recall uav1").press("Enter")
        answer(page, "Recall")
        expect(page.locator("#sorties")).to_contain_text("returned early")
        expect(page.locator("#notices")).to_contain_text("The run is over")
        expect(page.locator("#day")).to_contain_text("0 of 1 completed")
        read_until(process, "1 of 1 aircraft are home")
        process.wait(60)
    page.locator("#clusters").get_by_role("button", name="b", exact=True).click()
    expect(page.locator("#readings-name")).to_have_text("b")
    expect(page.locator("#notices")).not_to_contain_text("No contact")
    assert page.locator("img").count() == 1  # the relief
    expect(page.locator("#events")).not_to_contain_text("From the console: land")
    expect(page.locator("#outlook")).to_contain_text("First to go flat")
    assert_fits(page, DESKTOP)


def test_approve_hold_give_orders_and_acknowledge_an_alarm(page, site_file, tmp_path):
    with running("sitl", site_file) as aircraft:
        read_until(aircraft, "Ctrl-C")
        with running("run", site_file, "--web", "--forever", "-o", tmp_path) as process:
            visit(page, process)
            watching = read_until(process, "To watch only").split()[-1]
            expect(page.locator("#notices")).to_contain_text("until the plan below is approved")
            expect(page.locator("#verdict")).to_contain_text(re.compile("serves . of 2 clusters"))
            expect(page.locator("#clusters tr").last).to_contain_text("○ no report")
            assert "controller is running" in skymule("check", site_file).stderr
            page.get_by_role("button", name="Hold launches").click()
            page.get_by_role("button", name="Approve the plan").click()
            answer(page, "Approve")
            expect(page.locator("#aircraft li p")).to_contain_text("uav1 simulated")
            expect(page.locator("#aircraft")).to_contain_text(
                "waiting: the operator holds all launches"
            )
            aircraft.send_signal(signal.SIGSTOP)
            page.locator("#clusters").get_by_role("button", name="b", exact=True).click()
            page.get_by_role("button", name="Skip").click()
            answer(page, "Skip")
            expect(page.locator("#clusters tr").last).to_contain_text("skipped")
            expect(page.locator("#aircraft li.stale")).to_contain_text("NOT HEARD")
            expect(page.locator("#alarms")).to_contain_text("ALARM")
            assert_fits(page, DESKTOP, TABLET, PHONE)
            page.get_by_role("button", name="Acknowledge").last.click()
            expect(page.locator("#events")).to_contain_text("1 alarm acknowledged")
            expect(page.locator("#briefing")).to_contain_text(re.compile("Still standing.*uav1"))
            page.get_by_role("button", name="Ground uav1").click()
            page.get_by_role("button", name="Release uav1").press("Enter")
            page.get_by_label("It has a new battery").check()
            answer(page, "Release")
            expect(page.locator("#events")).to_contain_text("release uav1 with a new battery")
            page.get_by_role("button", name="Serve next").click()
            page.get_by_role("dialog").get_by_role("combobox").select_option("uav1")
            answer(page, "Serve next")
            expect(page.locator("#clusters")).to_contain_text("to be served next by uav1")
            kept = Access.kept_in(tmp_path, pytest.fail)
            assert page.url == f"http://127.0.0.1:{kept.port}/#{kept.token}"
            page.goto(watching)
            expect(page.locator("#about")).to_contain_text("watching only")
            expect(page.locator("#aircraft")).to_contain_text("uav1")
            expect(page.locator("#top button:visible, .orders button:visible")).to_have_count(0)
            page.goto("about:blank")


def test_an_open_page_outlives_a_restart_and_then_pauses_and_lands(page, faults, tmp_path):
    aircraft = [uav(link=f"tcp:127.0.0.1:{free_port()}")]
    built = low_site([cluster("far", 0, 2500, residual_j=10)], aircraft, timezone=ZONE)
    site_file, folder = write_site(tmp_path / "site.toml", built), tmp_path / "run"
    folder.mkdir()
    Access(port=free_port()).keep_in(folder, pytest.fail)
    run = "run", site_file, "--web", "--forever", "--yes", "-o", folder
    card, events, orders = page.locator("#aircraft li"), page.locator("#events"), []
    page.on("request", lambda r: r.method == "POST" and orders.append(r.url.split("/api/")[1]))
    with running("sitl", site_file) as simulator:
        read_until(simulator, "Ctrl-C")
        with running(*run) as process:
            visit(page, process)
            expect(card).to_contain_text(re.compile(r"Height([3-9]|\d\d+) m"))
            route = page.evaluate(ROUTES_DRAWN)
        expect(page.locator("#notices")).to_contain_text("No contact with Skymule")

        with running(*run):
            expect(events).to_contain_text("Carrying on with the sorties of uav1")
            expect(page.locator("#notices")).to_be_empty()
            expect(events).to_contain_text("uav1 launched for far")
            expect(page.locator("#timeline .flying")).to_have_text("➤ far")
            assert page.evaluate(ROUTES_DRAWN) == route == 1

            page.get_by_role("button", name="Land now uav1").click()
            answer(page, "Cancel")
            page.get_by_role("button", name="Land now uav1").click()
            page.keyboard.press("Escape")
            expect(card).to_contain_text(re.compile(r"Speed([5-9]|\d\d) m/s"))
            page.get_by_role("button", name="Pause uav1").click()
            expect(card).to_contain_text(re.compile("ordered: pause.*Speed0 m/s"))
            page.get_by_role("button", name="Fly on uav1").click()
            expect(card).to_contain_text(re.compile(r"Speed([5-9]|\d\d) m/sModeAUTO"))
            assert orders == ["pause?uav=uav1", "resume?uav=uav1"]

            page.get_by_role("button", name="Land now uav1").click()
            expect(page.get_by_role("dialog")).to_contain_text("Land uav1 where it is?")
            answer(page, "Land now")
            expect(card).to_contain_text("ModeLAND")
            expect(card.get_by_role("button", name=re.compile("Pause|Recall|Land"))).to_have_count(
                0
            )
            page.goto("about:blank")
    faults[:] = [fault for fault in faults if "net::ERR_" not in str(fault)]  # while it was down


def test_open_the_sorties_of_a_past_day(page, tmp_path):
    aircraft = [uav(link=f"udpin:127.0.0.1:{free_port()}")]
    built = site([cluster("a", 0, 300, residual_j=70)], aircraft, timezone="Europe/Vienna")
    site_file = write_site(tmp_path / "site.toml", built)
    with contextlib.closing(open_database(tmp_path)) as database, database:
        for after_s, outcome in (-60, "completed"), (60, "completed"), (7200, "returned early"):
            add_sortie(database, MIDNIGHT_S + after_s, outcome)
    days, rows = page.get_by_label("Day of the sorties"), page.locator("#sorties tr")
    with running("run", site_file, "--web", "--forever", "-o", tmp_path) as process:
        visit(page, process)
        days.select_option(label="2026-03-28: 1 of 1 completed", timeout=60_000)
        expect(rows).to_have_text([re.compile("uav128 Mar 23:59a✓ completed")])
        days.select_option(label="2026-03-29: 1 of 2 completed")
        expect(rows).to_have_text([re.compile("00:01a✓ completed"), re.compile("03:00a✕ returned")])
        assert_fits(page, DESKTOP, PHONE)
        days.select_option(label="Latest and planned")
        expect(rows).to_have_count(3)
        page.goto("about:blank")


def test_a_simulation_skips_idle_time_until_launches_are_held(page, tmp_path):
    site_file = write_site(tmp_path / "site.toml", site([cluster("a", 0, 300, residual_j=70)]))
    with running(
        "run", site_file, "--sim", "--no-ferry", "--web", "--forever", "-o", tmp_path / "run"
    ) as process:
        visit(page, process)
        expect(page.get_by_text("Skipping idle time")).to_be_visible()
        page.get_by_role("button", name="Hold launches").click()
        expect(page.locator("#outlook")).to_contain_text("Held")
        expect(page.get_by_text("Skipping idle time")).to_be_hidden()
        page.goto("about:blank")


def test_scrub_a_replay(page, run_folder):
    with running("replay", run_folder, "--web") as process:
        visit(page, process)
        page.get_by_role("button", name="Pause").click()
        slider = page.get_by_role("slider")
        slider.fill("100")
        expect(page.locator("#aircraft")).to_contain_text(re.compile("flying.*ModeAUTO"))
        expect(page.locator("#events")).not_to_contain_text("served")
        assert_fits(page, DESKTOP)
        slider.press("End")
        expect(page.locator("#events")).to_contain_text("served b")
        expect(page.locator("#sorties")).to_contain_text("completed")
        page.goto("about:blank")


def test_a_runs_report_is_one_file_with_flown_against_planned(page, run_folder):
    page.goto((run_folder / "report.html").as_uri())
    expect(page.locator("#sorties")).to_contain_text(
        re.compile(r"completed[\d.]+ min \([\d.]+ min\)\d+ Wh")
    )
    expect(page.locator("#strategies tr")).to_have_count(4)
    expect(page.locator("#delivered")).to_have_text("8 kB delivered")
    expect(page.locator("#profile-key")).to_contain_text("solid: flown")
    expect(page.get_by_role("button", name=HOSTILE, exact=True)).to_be_visible()
    expect(page.locator("#verdict")).to_have_text("1 of 1 sortie completed")
    ended = datetime.fromtimestamp(page.evaluate("builtIn.state.time_s"), ZoneInfo(ZONE))
    expect(page.locator("#clock")).to_contain_text(f"{ended:%H:%M}")
    expect(page.locator("#date")).to_contain_text(
        re.compile(f"{ended.day} .* {ended.year} · {ZONE}")
    )
    assert_fits(page, PHONE)


def test_a_plans_report_opens_with_what_is_not_served(page, tmp_path):
    clusters = [cluster("b", 300, 900), cluster(HOSTILE, 0, 30_000)]
    site_file = write_site(tmp_path / "site.toml", site(clusters))
    skymule("plan", site_file, "-o", tmp_path, "--strategy", "greedy")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#briefing")).to_contain_text(f"Not served: {HOSTILE}: out of range")
    panels = page.locator("section:visible").evaluate_all("all => all.map((each) => each.id)")
    expect(page.locator("#map b.unserved")).to_have_text("✕")
    assert panels[:3] == ["briefing", "map-panel", "schedule-panel"]
    assert_fits(page, DESKTOP, PHONE)
    expect(page.locator("#strategies .chosen")).to_contain_text("greedy")
    page.locator("#timeline button", has_text=re.compile("^b$")).click()
    expect(page.locator("#profile-name")).to_have_text("uav1 to b")


def test_close_pads_and_names_do_not_cover_each_other(page, tmp_path):
    clusters = [cluster("west", 0, 2000), cluster("east", 30, 2000)]
    site_file = write_site(tmp_path / "site.toml", site(clusters, [uav(1), uav(2, 40)]))
    skymule("plan", site_file, "-o", tmp_path, "--strategy", "greedy")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#map .marker span:visible")).to_have_count(2)
    expect(page.locator("#map b.pad:visible + span")).to_have_text("pads of uav1, uav2")
    assert_fits(page, DESKTOP, PHONE)
    page.evaluate("void shownPage.map.map.setView(builtIn.scene.pads[0].at, 18)")
    expect(page.locator("#map b.pad:visible + span")).to_have_text(["pad of uav1", "pad of uav2"])


@needs_shared
def test_the_report_of_another_stations_log(page, tmp_path):
    skymule("replay", SHARED / "data/tlog/copter_auto_real_2014_mav1.tlog", "-o", tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#sorties tr")).to_have_count(2)
    assert_fits(page, DESKTOP)
