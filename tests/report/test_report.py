import re
import shutil

import numpy as np
import pytest
from countries import survey_of
from matplotlib.figure import Figure

import pysae
from pysae.report import plots

HOSTILE = '<script>window.ran=1</script> $\\bad{$ & "é"'


@pytest.fixture(scope="module")
def estimates(country):
    rows, shapes, frame = (
        each.replace({"district": {"Ashvale 1": HOSTILE}})
        for each in (country.rows, country.shapes, country.district_frame)
    )
    areas = pysae.Areas(shapes, id="district", parent="province")
    inputs = (survey_of(rows), areas, pysae.Population.from_frame(frame, areas))
    return [
        model.fit(*inputs, engine="native", seed=1).estimate()
        for model in (pysae.UnitLevel(), pysae.Direct())
    ]


@pytest.fixture(scope="module")
def page(estimates, tmp_path_factory):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    path = tmp_path_factory.mktemp("report") / "report.html"
    pysae.write_report(path, estimates[0], direct=estimates[1], threshold=0.6, title=HOSTILE)
    with playwright.sync_playwright() as driver:
        flags = ["--disable-quic", "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = driver.chromium.launch(executable_path=chromium, args=flags)
        opened = browser.new_page(offline=True)
        opened.trouble = []
        opened.on("pageerror", opened.trouble.append)
        opened.on("console", lambda message: opened.trouble.append(message.text))
        opened.on("requestfailed", lambda request: opened.trouble.append(request.url))
        opened.goto(path.as_uri())
        yield opened
        browser.close()


def test_the_page_works_offline_and_names_stay_text(page):
    assert page.trouble == []
    assert page.evaluate("window.ran") is None
    assert page.inner_text("h1") == HOSTILE
    assert page.locator("td", has_text="<script>").inner_text() == HOSTILE
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 2
    assert "P(phi < 0.5) = 0.5" in page.inner_text("body")
    assert page.pdf().startswith(b"%PDF")


def test_the_area_under_the_pointer_is_the_one_at_that_place(page, estimates):
    areas, table = estimates[0].areas, estimates[0].table()
    for index in (areas.centroids[:, 0].argmax(), areas.centroids[:, 1].argmax()):
        box = page.locator("figure.map").first.locator("use").nth(index).bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        label = page.evaluate("document.querySelector('use:hover').textContent")
        assert label.startswith(f"{table['area'][index]}: {100 * table['mean'][index]:.1f}%")
    boxes = page.evaluate(
        "[...document.querySelector('.map svg').children].map(e => e.getBBox().y)"
    )
    assert np.corrcoef(boxes, areas.centroids[:, 1])[0, 1] < -0.98


def test_the_table_sorts_by_number_with_empty_cells_last(page, estimates):
    direct = estimates[1].table()
    for ascending in (True, False):
        page.click("th:has-text('direct')")
        shown = page.locator("tbody tr td:first-child").all_inner_texts()
        order = direct.set_index("area")["mean"][shown]
        np.testing.assert_allclose(order, order.sort_values(ascending=ascending), rtol=1e-6)


def test_each_plot_is_a_matplotlib_call(estimates):
    model, direct = estimates
    axes = Figure().subplots(4)
    assert model.plot("sd", ax=axes[0]).collections[0].get_array().data == pytest.approx(
        model.table()["sd"]
    )
    drawn = plots.exceedance(model, 0.6, ax=axes[1]).collections[0].get_array()
    assert drawn.data == pytest.approx((model.values > 0.6).mean(axis=1))
    names = [
        label.get_text()
        for label in plots.intervals(model, direct=direct, ax=axes[2]).get_yticklabels()
    ]
    assert names[-1] == model.table().sort_values("mean")["area"].iloc[-1]
    assert sorted(plots.ranks(model, ax=axes[3]).lines[0].get_xdata()) == sorted(
        model.ranks()["median"]
    )


def test_nigerias_report_is_small(nigeria, tmp_path):
    fit = pysae.UnitLevel(effect="iid").fit(*nigeria.inputs("lga"), engine="native", seed=1)
    pysae.write_report(tmp_path / "report.html", fit.estimate())
    text = (tmp_path / "report.html").read_text()
    assert len(re.findall("<use ", text)) == 3 * 774
    assert len(text.encode()) < 5e6
