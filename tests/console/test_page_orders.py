"""Giving orders in real Chromium, to a stand-in whose state each test changes at will."""

import asyncio
import copy
import re
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from skymule.console.live import LiveView
from skymule.console.view import STATIC
from tests.flying import Flying, until
from tests.ports import free_port
from tests.sites import cluster, low_site

pytestmark = pytest.mark.long

CLICK_AS_IT_CHANGES = """async ([x, y, order]) => {
  document.body.dispatchEvent(new MouseEvent("click", { detail: 1 }));
  const click = new MouseEvent("click", { bubbles: true, detail: 1, clientX: x, clientY: y });
  shownPage.state.aircraft[0].order = order;
  await shownPage.show(false);
  document.elementFromPoint(x, y).dispatchEvent(click);
}"""
"""A click that follows one elsewhere, and was made just before the card changed."""


@pytest.fixture(scope="module")
def in_flight(tmp_path_factory):
    """What a real controller answers while its aircraft flies."""
    folder, answers = tmp_path_factory.mktemp("run"), {}
    flying = Flying(low_site([cluster("a", 0, 100)]), folder, settings={"forever": True})

    async def script():
        view = LiveView(flying.controller, asyncio.Queue())
        flying.give("send", cluster="a")
        await until(flying.is_airborne)
        answers.update(scene=view.scene, state=view.state(), routes=view.routes())
        answers.update(profile=view.profile(1), days=[], readings=[])

    with ThreadPoolExecutor() as thread:  # Playwright has this one's event loop
        thread.submit(flying.fly, script).result()
    return answers


class StandIn:
    def __init__(self, page, answers):
        self.page, self.answers, self.orders = page, copy.deepcopy(answers), []
        self.state, self.fates = self.answers["state"], {}
        self.controls, self.aircraft = self.state["controls"], self.state["aircraft"][0]
        self.notices, self.dialog = page.locator("#notices"), page.get_by_role("dialog")
        self.is_page_asleep, self.unanswered = False, []
        page.route("**/*", self._answer)
        page.goto(f"http://127.0.0.1:{free_port()}/index.html")

    def _answer(self, route):
        url = urlsplit(route.request.url)
        what = url.path.removeprefix("/api/")
        if what == url.path:
            route.fulfill(path=STATIC / what[1:])
        elif self.fates.get(what) == "hangs" or (self.is_page_asleep and "page=" in url.query):
            self.unanswered.append(route)
        elif route.request.method == "GET":
            route.fulfill(json=self.answers[what])
        elif self.fates.get(what) == "lost":
            route.abort()
        else:
            self.orders.append(f"{what} {url.query}".strip())
            route.fulfill(json={"results": [f"Took {self.orders[-1]}."]})

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def press(self, name, answer=None):
        self.button(name).press("Enter")
        if answer:
            self.dialog.get_by_role("button", name=answer).press("Enter")

    def point_at(self, control):
        expect(control).to_be_enabled()
        box = control.bounding_box()
        spot = box["x"] + 20, box["y"] + 10
        self.page.mouse.move(*spot)
        return spot

    def click(self, count):
        self.page.mouse.down(click_count=count)
        self.page.mouse.up(click_count=count)

    def took(self, *orders):
        expect(self.notices).to_contain_text(f"Took {orders[-1]}.")
        assert self.orders == list(orders)
        self.orders.clear()


@pytest.fixture
def site(in_flight, page, faults):
    yield (stand_in := StandIn(page, in_flight))
    for route in stand_in.unanswered:
        route.abort()
    page.unroute_all(behavior="ignoreErrors")
    page.close()
    faults[:] = [fault for fault in faults if "net::ERR_" not in str(fault)]


def test_an_order_that_was_not_taken_stays_until_it_is_taken_or_dismissed(site, page):
    site.fates.update(recall="lost", pause="hangs")
    site.press("Recall uav1", "Recall")
    expect(site.notices).to_contain_text("The order to recall uav1 got no answer")
    site.press("Hold launches")
    site.took("hold")
    site.press("Pause uav1")
    site.press("Land now uav1")
    with page.expect_event("load"):
        site.state["start_s"] += 1
    expect(site.notices).to_contain_text("recall uav1 got no answer")
    expect(site.notices).to_contain_text("pause uav1 got no answer")
    expect(site.notices).to_contain_text("restarted. The order to land uav1 was not given")

    site.fates.clear()
    site.press("Recall uav1", "Recall")
    site.took("recall uav=uav1")
    site.notices.locator("p", has_text="land").get_by_role("button").press("Enter")
    page.reload()
    expect(site.notices.locator("p")).to_have_text([re.compile("pause uav1")])


def test_a_click_goes_only_to_the_button_that_it_was_meant_for(site, page):
    spot = site.point_at(site.button("Pause uav1"))
    page.evaluate(CLICK_AS_IT_CHANGES, [*spot, "pause"])
    expect(site.notices).to_contain_text("“Fly on” had only just come under the pointer")
    page.evaluate(CLICK_AS_IT_CHANGES, [*spot, None])
    site.took("pause uav=uav1")

    site.click(1)
    site.aircraft["order"] = "pause"
    expect(site.button("Fly on uav1")).to_be_enabled()
    site.click(2)
    expect(site.notices).to_contain_text("“Fly on” had only just")
    site.button("Fly on uav1").click()
    site.took("pause uav=uav1", "resume uav=uav1")
    site.aircraft["order"] = None
    expect(site.button("Pause uav1")).to_be_visible()
    site.click(2)
    expect(site.notices).to_contain_text("“Pause” had only just")
    site.click(3)
    site.took("pause uav=uav1")

    page.mouse.down()
    alarms = [{"id": n, "time_s": site.state["time_s"], "text": f"Fire {n}."} for n in (1, 2)]
    site.state["unacknowledged"] = alarms
    expect(site.button("Acknowledge")).to_have_count(2)  # which push Pause down the page
    page.mouse.up()
    site.point_at(site.button("Acknowledge").first)
    site.click(1)
    alarms.pop()
    expect(site.button("Acknowledge")).to_have_count(1)
    page.wait_for_function("!shownPage.orders.failures.unanswered.size")  # it wipes the notice
    site.click(2)
    expect(site.notices).to_contain_text("“Acknowledge” had only just")

    site.point_at(site.button("Hold launches"))
    site.click(1)
    site.took("pause uav=uav1", "acknowledge alarm=2", "hold")
    site.controls["held"] = True
    expect(site.button("Resume launches")).to_be_visible()
    site.click(2)
    expect(site.notices).to_contain_text("“Resume launches” had only just")
    expect(site.dialog).to_be_hidden()


def test_a_question_is_closed_when_what_it_was_about_has_changed(site):
    def stands(what, uav=None, cluster=None):
        orders = site.controls["standing_orders"]
        orders.append({"id": 100 + len(orders), "what": what, "uav": uav, "cluster": cluster})

    site.aircraft["grounded"], site.controls["held"] = "taken out of service", True
    for name, change, why in (
        ("Release uav1", lambda: stands("ground", "uav1"), "the grounding of uav1 has changed"),
        (
            "Land now uav1",
            lambda: site.aircraft.update(sortie_number=2),
            "no longer on that sortie",
        ),
        ("Resume launches", lambda: stands("hold"), "the hold has changed"),
        ("Serve next", lambda: stands("skip", cluster="a"), "the orders for a have changed"),
    ):
        site.press(name)
        expect(site.dialog).to_be_visible()
        change()
        expect(site.notices).to_contain_text(why)
        expect(site.dialog).to_be_hidden()

    site.press("Release uav1")
    site.is_page_asleep, site.aircraft["grounded"] = True, "crashed"
    site.dialog.get_by_role("button", name="Release").press("Enter")
    expect(site.notices).to_contain_text("release uav1 was not given, because the grounding")
    assert site.orders == []


def test_approval_names_the_real_aircraft_and_a_stalled_controller_shows(site, page):
    others = {"uav2": False, "uav3": None}
    site.state["aircraft"] += [
        site.aircraft | {"name": n, "simulated": s} for n, s in others.items()
    ]
    site.controls.update(awaits_approval=True, real_links=True)
    site.press("Approve the plan")
    expect(site.dialog).to_contain_text(
        "REAL aircraft: uav2. Not yet known, so perhaps real: uav3."
    )
    expect(page.locator("#aircraft li", has_text="simulated")).to_have_text([re.compile("^uav1")])
    assert site.orders == []
    site.dialog.get_by_role("button", name="Approve").press("Enter")
    site.took("approve")

    site.controls.update(responding=False, snapshot_age_s=20)
    expect(site.notices).to_contain_text("not responded for 20 s. Everything below is out of date")
    expect(page.locator("body")).to_have_class(re.compile("offline"))
    site.controls["responding"] = True
    expect(site.notices).not_to_contain_text("out of date")


def test_a_yes_is_no_answer_to_a_question_that_was_cancelled_in_the_same_frame(site, page):
    site.press("Land now uav1")
    page.evaluate("""async () => {
      for (const each of ["#question [autofocus]", "[aria-label='Recall uav1']", "#question-yes"]) {
        const button = document.querySelector(each);
        while (!button.checkVisibility()) await new Promise(requestAnimationFrame);
        button.click();
      }
    }""")
    expect(site.notices).to_contain_text("Took")
    site.press("Hold launches")
    site.took("recall uav=uav1", "hold")
