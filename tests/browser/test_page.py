"""The status page in Chromium. Screenshots go to build/screenshots."""

import os
import shutil
from pathlib import Path

import pytest
from rig import three_paths
from rig.past import write_bad_night
from rig.traffic import entered
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver import ActionChains
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

URL = "http://127.0.0.1:9773/"
NAMES = {
    1: "</title><script>alert(1)</script>",
    2: "<img src=x onerror=alert(2)>",
    3: "\"'&amp; ]]> \u202e\x01",
    4: "مدرسة",
    5: "<b>town hall</b>",
}
SCREENS = {
    "desktop": {"width": 1366, "height": 768, "mobile": False},
    "phone": {"width": 360, "height": 740, "mobile": True},
}


class Page:
    def __init__(self, driver, screen):
        self.driver, self.screen = driver, screen

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def texts(self, selector):
        return [each.get_attribute("textContent") for each in self.all(selector)]

    def until(self, condition):
        """The page redraws itself at any time."""
        wait = WebDriverWait(self.driver, 40, 0.1, [StaleElementReferenceException])
        return wait.until(lambda _: condition())

    def tap(self, node):
        """A little off its mark, as a finger would."""

        def tapped():
            mark = self.all(f'[data-node="{node}"]')[0]
            ActionChains(self.driver).move_to_element_with_offset(mark, 14, 5).click().perform()
            return True

        self.until(tapped)

    def photograph(self, name):
        folder = Path(os.environ["BRAID_BUILD"], "screenshots")
        folder.mkdir(exist_ok=True)
        self.driver.save_screenshot(str(folder / f"{self.screen}-{name}.png"))


@pytest.fixture
def mesh(lab):
    own = {id: {"node": {"id": id, "name": name}} for id, name in NAMES.items()}
    own[1]["metrics"] = {"status_page": True}
    made = lab(three_paths(config=own), start=False)
    write_bad_night(made, 2, 5)
    made.start_all()
    made.ready()
    made.stream(1, 5, rate=2000, size=1200)
    made.wait_for_paths(1, 3)
    return made


@pytest.fixture(params=SCREENS)
def page(request, mesh, tmp_path):
    """The browser runs in node 1's namespace, which has no way to the Internet."""
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync no-proxy-server"
    ).split():
        options.add_argument(f"--{flag}")
    options.add_argument(f"--user-data-dir={tmp_path}/profile")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.ignore_local_proxy_environment_variables()
    with entered(mesh.node_space(1)):
        driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
        try:
            metrics = {**SCREENS[request.param], "deviceScaleFactor": 1}
            driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
            driver.get(URL)
            yield Page(driver, request.param)
        finally:
            driver.quit()


def test_the_page_follows_the_mesh_and_names_stay_text(mesh, page):
    script = page.driver.execute_script
    page.until(lambda: len(page.all("[data-node]")) == 5)
    assert page.driver.title == f"{NAMES[1]} · braid"
    assert "\"'&amp; ]]> \\u202e\\u0001 (3)" in page.texts("option")
    page.photograph("mesh")

    page.tap(5)
    page.until(lambda: page.texts("h2") == [NAMES[5]] and len(page.all("#paths tbody tr")) == 3)
    page.until(lambda: f"{NAMES[2]} → {NAMES[5]}" in page.texts("#paths td"))
    assert len(page.all("#links tbody tr")) == 3 and len(page.all("#map .path")) == 6
    assert script("return document.documentElement.scrollWidth") <= SCREENS[page.screen]["width"]
    page.photograph("node")
    script("document.querySelector('footer').scrollIntoView()")
    page.photograph("details")
    script("scrollTo(0, 0)")

    Select(page.all("#chooser")[0]).select_by_value("2")
    page.until(lambda: page.texts("h2") == [NAMES[2]] and page.all("#passing"))
    page.driver.back()
    page.until(lambda: page.texts("h2") == [NAMES[5]])

    def map_width():
        return script("return document.querySelector('#map svg').width.baseVal.value")

    before = map_width()
    page.all("#closer")[0].click()
    page.until(lambda: map_width() == 2 * before)
    page.all("#further")[0].click()

    mesh.cut(2, 5)
    page.until(lambda: len(page.all("#map .link.down")) == 1 and "down" in page.texts("#links td"))
    page.photograph("cut")

    assert page.all("img, b, body script") == []
    assert page.driver.get_log("browser") == []
    loaded = script("return performance.getEntriesByType('resource').map((each) => each.name)")
    assert loaded and all(url.startswith(URL) for url in loaded)

    mesh.stop(1, ["controlplane"])
    page.until(lambda: page.texts("#fault") == ["The node does not answer."])
    mesh.start(1, ["controlplane"])
    page.until(lambda: not page.all("#fault")[0].is_displayed())


def test_a_link_that_is_clicked_shows_its_history(mesh, page):
    script = page.driver.execute_script
    page.until(lambda: len(page.all("[data-node]")) == 5)
    x, y = script("""const { path } = lines().find(({ ends }) => ends.join() === "2,5");
        const at = path.getPointAtLength(path.getTotalLength() / 2);
        const { x, y } = at.matrixTransform(path.getScreenCTM());
        return [x, y];""")
    finger = ActionChains(page.driver)
    finger.w3c_actions.pointer_action.move_to_location(int(x) + 4, int(y) + 4).click()
    finger.perform()
    page.until(lambda: len(page.all("#past figure")) == 8)
    assert page.texts("#past h2") == [f"{NAMES[2]} – {NAMES[5]}"]
    assert page.texts("#past td")[0] == "fell from 80 to 10 Mbit/s"
    assert page.all("#past rect.outage") and len(page.all("#map .picked")) == 1
    assert script("return document.documentElement.scrollWidth") <= SCREENS[page.screen]["width"]
    page.photograph("history")

    page.until(lambda: page.all("#past nav a")[3].click() is None)
    page.until(lambda: "every 56 min" in "".join(page.texts("#past .note")))
    page.until(lambda: len(page.all("#past figure")) == 8)
    script("document.querySelector('#past table').scrollIntoView()")
    page.photograph("week")

    mesh.stop(5, ["controlplane"])
    page.until(lambda: page.all("#past nav a")[0].click() is None)
    page.until(lambda: "node 5 does not" in "".join(page.texts("#past .bad")))
    assert len(page.all("#past figure")) == 4
    assert page.all("img, b, body script") == [] and page.driver.get_log("browser") == []
