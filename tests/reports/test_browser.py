"""On demand, with Chromium installed: scripts/test -m browser"""

import shutil

import pytest

import npa
from tests.signals import make_raw
from tests.studies import run, write_study

pytestmark = [pytest.mark.browser, pytest.mark.painted]


@pytest.fixture
def visit():
    """Opens a page, and checks that it has no errors, fetches nothing, and shows all its images."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium") or shutil.which("google-chrome"))
        page, problems = browser.new_page(viewport={"width": 800, "height": 900}), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))

        def visit(path):
            page.goto(path.as_uri())
            assert page.evaluate("document.images.length > 0 && [...document.images].every(i => i.naturalWidth > 0)")
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            return page

        yield visit
        assert not problems


def test_the_spectral_tabs_switch(visit, tmp_path):
    for name, alpha in (("<b>open.fif", 0), ("closed.fif", 1)):
        npa.write(make_raw(alpha=alpha), tmp_path / name)
    assert run("spectral", "--eo", tmp_path / "<b>open.fif", "--ec", tmp_path / "closed.fif", "--out", tmp_path) == 0
    page = visit(tmp_path / "report.html")
    for tab, text in (("Eyes closed", "closed.fif"), ("Difference", "minus"), ("Eyes open", "<b>open.fif")):
        page.get_by_role("tab", name=tab).click()
        (panel,) = page.locator("[role=tabpanel]:visible").all()
        assert text in panel.inner_text()


def test_the_comparison_shows_its_table_and_keeps_labels_as_text(visit, tmp_path):
    study = write_study(tmp_path, 3, [("<b>x", 0, 20), ("$y^$", 1, 20)])
    assert run("train", "-m", *study, "model=bandpower", "preprocess=raw,npa", f"output_dir={tmp_path}/sweep") == 0
    assert run("compare", tmp_path / "sweep") == 0
    page = visit(tmp_path / "sweep/report.html")
    assert "$y^$ against <b>x" in page.inner_text("body")
    assert page.locator(".ranking tbody tr:visible").count() == 2 and not page.locator("img:visible").count()
    page.set_viewport_size({"width": 375, "height": 720})
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.locator("#details table").first.locator("tbody tr").count() == 2


def test_the_amplifier_report_opens(visit, tmp_path):
    npa.write(make_raw(), tmp_path / "in.fif")
    assert run("amplify", tmp_path / "in.fif", tmp_path / "out.fif", "--report") == 0
    assert "exponent" in visit(tmp_path / "out.html").inner_text("table")
