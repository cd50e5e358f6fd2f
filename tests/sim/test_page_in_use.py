"""The page and the simulator's report, as an operator meets them in Chromium."""

import threading
from contextlib import contextmanager

import pytest
from selenium.webdriver import ActionChains

from tests.support.browser import chromium, resize, shoot, texts
from tests.support.sims import TRIANGLE, Sim, traffic
from trimtab.lab.sandbox import wait_until
from trimtab.observe.area_map import AreaMap
from trimtab.observe.http import HttpServer

pytestmark = pytest.mark.slow
STRICT = {"sysctl": {"E": {"net.ipv4.conf.all.rp_filter": 1}}}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


class Page:
    def __init__(self, browser, sim, router):
        self.browser, self.sim, self.router, self.map = browser, sim, router, AreaMap()
        self.lock = threading.Lock()

    def wait(self, seconds):
        with self.lock:
            for _ in range(seconds):
                self.map.update(self.sim.wait(1).agent(self.router).snapshots, self.sim.clock.now())

    def chart(self, _, link):
        about = {"router_id": "10.255.0.1", "policy": "p", "mode": "live", "problem": None, "recommendations": []}
        with self.lock:
            return {**self.map.as_json(self.sim.clock.now(), link), **about, "routers": []}

    def shows(self, selector, words):
        wait_until(lambda: any(words in text for text in texts(self.browser, selector)), 15, f"{words} in {selector}")

    def curve(self):
        return self.browser.execute_script("return document.querySelector('#history .load').getAttribute('d')")

    def choose(self, words):
        """Returns the curve that is drawn at once."""
        self.shows("#busiest button", words)
        script = "[...document.querySelectorAll('#busiest button')].find(b => b.textContent.includes(arguments[0]))"
        after = "return document.querySelector('#history .load').getAttribute('d')"
        return self.browser.execute_script(f"{script}.click(); {after}", words)


@contextmanager
def page_of(browser, sim, router="D", seconds=30, size=(1200, 700)):
    page = Page(browser, sim, router)
    page.wait(seconds)
    with HttpServer(("127.0.0.1", 0), dict, page.chart) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        resize(browser, *size)
        browser.get_log("browser")
        browser.get(f"http://127.0.0.1:{server.server_address[1]}/")
        page.shows("#summary", "routers")
        yield page
        assert browser.get_log("browser") == []
        browser.get("about:blank")
        server.shutdown()


def test_a_failed_link_is_shown_as_down_and_its_chart_has_a_gap(browser):
    sim = Sim(TRIANGLE, [traffic("DE", 5)], failure=[{"link": "D:to-E", "start": "40s", "lasts": "60s"}])
    with page_of(browser, sim, seconds=70) as page:
        page.shows("#summary", "1 down")
        assert (texts(browser, "#map text.over"), len(texts(browser, "#map .half"))) == (["down"] * 2, 6)
        shoot(browser, "down")
        page.wait(90)
        page.choose(f"D {sim.name('D:to-E')} ")
        wait_until(lambda: page.curve().count("M") == 2, 15, "a curve in two parts")
        assert "down" not in texts(browser, "#summary")[0]


def test_a_reason_that_no_longer_holds_says_so(browser):
    sim = Sim(TRIANGLE, [traffic("DE", 14)])
    sim.agent("D").pause(True)
    with page_of(browser, sim) as page:
        page.shows("#decisions b", "paused")
        assert "paused (no longer)" not in str(texts(browser, "#decisions b"))
        sim.agent("D").pause(False)
        page.wait(30)
        page.shows("#decisions b", "paused (no longer)")


def test_harm_is_told_of_the_change_and_the_avoided_links_are_marked(browser):
    sim = Sim(TRIANGLE, [traffic("DE", 14, kind="web")], tune=["guard.symmetry=off"], setup=STRICT)
    with page_of(browser, sim, seconds=60) as page:
        page.shows("#decisions li", "harmful")
        (item,) = [text for text in texts(browser, "#decisions li") if "Outcome: harmful" in text]
        assert "cost 10 → 20, congestion" in item
        page.shows("#map text.barred", "avoided")


def test_the_summary_has_the_other_areas_and_the_operators_own_line(browser):
    with page_of(browser, Sim("two-areas", policy="dm-spf"), router="A", seconds=8) as page:
        page.map.hot = 0.6
        page.shows("#summary", "Area 0.0.0.1: 1 link over 60%")
        assert texts(browser, "#warm") == ["to 60%"]


def test_an_inferred_load_has_a_history_and_no_link_borrows_the_last_ones(browser):
    sim = Sim(TRIANGLE, [traffic("DE", 8), traffic("IE", 3)], without_agent=["I"])
    with page_of(browser, sim, seconds=60) as page:
        wait_until(page.curve, 15, "the busiest link's curve")
        first = page.curve()
        assert page.choose("10.255.0.3 ") == ""
        wait_until(lambda: "L" in page.curve(), 15, "its own curve")
        assert page.curve() != first


def test_a_redraw_keeps_the_selection_and_the_focus(browser):
    with page_of(browser, Sim(TRIANGLE, [traffic("DE", 14), traffic("IE", 1, start="35s")])) as page:
        page.shows("#decisions p", "forecast")
        browser.execute_script(
            "(window.held = document.querySelectorAll('#busiest button')[1]).focus();"
            "getSelection().selectAllChildren(document.querySelector('#decisions p'))"
        )
        selected, before = browser.execute_script("return `${getSelection()}`"), texts(browser, "#busiest")
        page.wait(20)
        wait_until(lambda: texts(browser, "#busiest") != before, 15, "a redraw")
        assert selected
        assert browser.execute_script("return [`${getSelection()}`, document.activeElement === held]") == [selected, 1]


def test_on_a_phone_a_tap_beside_a_link_chooses_it(browser):
    with page_of(browser, Sim(TRIANGLE, [traffic("DE", 5)]), size=(380, 760)):
        x, y = browser.execute_script(
            "const half = [...document.querySelectorAll('.half')].find(e => e.dataset.link.startsWith('10.255.0.3:'));"
            "const [a, b] = [0.5, 0.6].map(share => half.getPointAtLength(share * half.getTotalLength()));"
            "const box = half.ownerSVGElement.getBoundingClientRect(), far = 18 / Math.hypot(b.x - a.x, b.y - a.y);"
            "return [box.left + a.x + (b.y - a.y) * far, box.top + a.y - (b.x - a.x) * far]"
        )
        tap = ActionChains(browser)
        tap.w3c_actions.pointer_action.move_to_location(round(x), round(y)).click()
        tap.perform()
        wait_until(lambda: texts(browser, "#chosen")[0].startswith("I "), 15, "a link of I to be chosen")


def test_the_simulators_report_shows_a_collapse_every_curve_and_the_ratios(browser, cli, tmp_path):
    def curves(*words):
        assert cli("simulate", *words, "--report", tmp_path / "report.html")[0] == 0
        browser.get((tmp_path / "report.html").as_uri())
        return browser.execute_script(
            "return [...document.querySelectorAll('svg')].map(svg => [...svg.querySelectorAll('.curve')].map("
            "e => [e.getBBox().width, e.getBBox().height, Number(e.getAttribute('stroke-width'))]))"
        )

    _, (_, managed) = curves("web-rp-filter", "--set", "guard.symmetry=off", "--duration", "1min")
    assert managed[1] > 50
    (static, managed), _ = curves("uneven", "--policy", "balance")
    assert (static[0] == managed[0], static[2] > managed[2] + 1) == (True, True)
    assert texts(browser, "path.ratios")
    assert "changed split ratios" in texts(browser, "body")[0]
