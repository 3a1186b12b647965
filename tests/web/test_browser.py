"""The pages in Chromium, with scripts off, at a desk and on a phone. Screenshots go to build/screenshots."""

import shutil
from pathlib import Path

import pytest

from tests.support.helpers import scalar
from tests.support.web_server import web_server

pytestmark = pytest.mark.browser
SCREENSHOTS = Path(__file__).parents[2] / "build" / "screenshots"
SCREENS = {"desk": {"width": 1280, "height": 900}, "phone": {"width": 360, "height": 740}}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]


@pytest.fixture(scope="module")
def site(new_day):
    with web_server(database := new_day(), "show_status = true") as server:
        yield database, server


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.fail("there is no chromium on the PATH. On Debian: apt-get install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.mark.parametrize("screen", SCREENS)
def test_from_coverage_to_a_download(site, browser, screen):
    database, server = site
    page, fetched = browser.new_page(viewport=SCREENS[screen], java_script_enabled=False), []
    page.on("response", lambda response: fetched.append((response.url, response.status)))

    def look(name):
        page.wait_for_load_state()
        page.screenshot(path=SCREENSHOTS / f"{screen}-{name}.png")
        assert page.evaluate("document.documentElement.scrollWidth") <= SCREENS[screen]["width"], name
        assert page.evaluate("getComputedStyle(document.body).marginTop") == "0px", "the style sheet was refused"

    page.goto(server.url)
    look("coverage")
    page.get_by_role("link", name="EISCAT Tromsø UHF").click()
    page.get_by_label("From").fill("1 January 1950")
    page.get_by_role("button", name="Search").click()
    look("experiments")
    number = scalar(
        database, "SELECT experiment_id FROM records WHERE kinst = 72 GROUP BY 1 ORDER BY count(*) DESC LIMIT 1"
    )
    page.locator(f'a[href$="experiments/{number}"]').click()
    look("experiment")
    assert page.locator("figure img").evaluate("picture => picture.naturalWidth") > 500
    page.get_by_role("link", name="Choose data and format").click()
    page.get_by_label("Parameters").fill("gdalt,ti")
    page.get_by_label("Filters").fill("gdalt=200:400")
    page.get_by_role("button", name="Show as a command").click()
    look("download")
    assert f"--experiment {number} --parameters gdalt,ti --filter gdalt=200:400" in page.inner_text("#command")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert Path(download.value.path()).read_text().startswith('"start_time"')
    for name in ("HAPI", "Status"):
        page.get_by_role("navigation").get_by_role("link", name=name).click()
        look(name.lower())
    assert [entry for entry in fetched if not entry[0].startswith(server.url) or entry[1] != 200] == []
    page.goto(f"{server.url}export?instrument=72&start=2050")
    look("error")
    assert "matches no records" in page.get_by_role("alert").inner_text()
