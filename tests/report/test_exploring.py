"""The report and the comparison as a user handles them, in Chromium with no network and no WebGL."""

import re
import shutil
import sys

import numpy as np
import pytest

from scanpilot import Precursor, Scan
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.report.comparison import render_comparison
from scanpilot.report.export import export_results
from scanpilot.report.stories.explain import explain
from scanpilot.report.stories.query import parse_query
from scanpilot.selection.priorities.lists.targets import Target, TargetLists
from scanpilot.workflows.results import Results
from scanpilot.workflows.runs.compare import COLUMNS
from tests.builders import PEPTIDES, mass_of, noise, peptide_ion, survey
from tests.report.accounts.test_expected import TALL, IdentifyingEverything
from tests.report.stories import test_query
from tests.stream.joined import Joined, Sender

pytestmark = pytest.mark.slow
CHROMIUM = shutil.which("chromium")
# Playwright starts its driver in a way that the event loop which ZeroMQ needs on Windows does not allow.
if not CHROMIUM or sys.platform == "win32":
    pytest.skip("it needs Chromium, and not Windows", allow_module_level=True)
playwright = pytest.importorskip("playwright.async_api")
expect = playwright.expect
expect.set_options(timeout=30_000)

# Plotly takes two presses within 300 ms for a double click, however far apart they are.
PAST_DOUBLE_CLICK_MS = 500
LOCAL = ("file:", "data:", "blob:")
MARKUP = '<a href="#x">link</a><img src=x onerror="document.title=1"></script><b id="injected">'


@pytest.fixture
async def open_page():
    faults = []
    async with playwright.async_playwright() as driver:
        browser = await driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-3d-apis"])
        page = await browser.new_page(offline=True, viewport={"width": 1140, "height": 1400})
        page.on("request", lambda request: request.url.startswith(LOCAL) or faults.append(request.url))
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))

        async def opened(path, last_chart="[data-chart=heights]"):
            await page.goto(path.as_uri())
            await page.wait_for_selector(f"{last_chart} .bars")
            return page

        yield opened
        await browser.close()
    assert not faults


async def point_at(page, dot):
    await page.wait_for_timeout(PAST_DOUBLE_CLICK_MS)
    await page.locator("#map").scroll_into_view_if_needed()
    box = await dot.bounding_box()
    place = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    await page.mouse.move(*place)
    return place


async def test_the_story_is_the_one_that_explain_tells(shadow_results, open_page):
    page = await open_page(shadow_results / "report.html")
    decisions, queries = Results(shadow_results).table("decisions"), ["m/z 50.0", "spectrum 3"]
    for row in decisions[:: len(decisions) // 5]:
        queries += [f"{row['mono_mz']:.3f} {row['charge']}+", row["isolation_mz"], row["request_id"]]
    all_told = ""
    with Journal(shadow_results) as journal:
        for typed in map(str, queries):
            await page.fill("#search", typed)
            told = [line.strip() for line in explain(journal, parse_query(typed)).stories[0]]
            await expect(page.locator("#ion-heading, #story p")).to_have_text(told)
            all_told += " ".join(told)
    phrases = ("taken as", "passed over", "also meant", "own method", "In hindsight", "No detected envelope")
    assert all(words in all_told for words in phrases)


async def test_the_page_reads_a_query_as_explain_does(shadow_results, open_page):
    page = await open_page(shadow_results / "report.html")
    queries = [*test_query.NUMBERS, *test_query.PEPTIDES]
    parsed = await page.evaluate(
        """queries => {
            const lookup = new Lookup({ facts: JSON.parse(byId("ions").textContent) });
            return queries.map(typed => lookup.parse(typed));
        }""",
        queries,
    )
    assert parsed == [parse_query(typed)._asdict() for typed in queries]


async def test_a_found_story_is_on_a_small_screen(shadow_results, open_page):
    page = await open_page(shadow_results / "report.html")
    await page.set_viewport_size({"width": 1280, "height": 720})
    await page.fill("#search", "spectrum 0")
    for part in ("#search", "#ion"):
        await expect(page.locator(part)).to_be_in_viewport(ratio=0.99)


async def test_the_map_zooms_and_tells_of_a_dot(shadow_results, open_page):
    page = await open_page(shadow_results / "report.html")
    ours, both, lost, strays = map(int, await page.locator("#sides dd").all_inner_texts())
    assert min(ours, both, lost, strays) > 0
    legend = page.locator("#map .legend")
    for words in (f"only scanpilot ({ours})", f"both ({both})", f"only the instrument ({lost})"):
        await expect(legend).to_contain_text(words)

    note = page.locator("#map-note")
    whole = await note.inner_text()

    async def zoom_in():
        x, y = await point_at(page, page.locator("#map .nsewdrag"))
        await page.mouse.down()
        await page.mouse.move(x - 300, y + 120, steps=4)
        await page.mouse.up()
        await expect(note).not_to_have_text(whole)

    await zoom_in()
    await page.click("#whole-view")
    await expect(note).to_have_text(whole)
    await zoom_in()
    assert 0 < int((await note.inner_text()).split()[0]) < int(whole.split()[0].replace(",", ""))
    ranges = await page.locator("#map, [data-chart=timeline]").evaluate_all(
        "charts => charts.map(chart => chart.layout.xaxis.range)"
    )
    assert ranges[0] == ranges[1]

    place = await point_at(page, page.locator("#map .scatterlayer .point").first)
    await expect(page.locator("#map .hovertext")).to_contain_text("m/z")
    (mz,) = re.findall(r"m/z ([\d.]+)", await page.locator("#map .hovertext").text_content())
    await page.mouse.click(*place)
    await expect(page.locator("#ion-heading")).to_contain_text(mz)
    await expect(page.locator("#profile .point").first).to_be_visible()

    await page.locator("#map .nsewdrag").dblclick(position={"x": 3, "y": 3}, force=True)
    await expect(note).to_have_text(whole)
    await legend.locator(".traces", has_text="both").locator(".legendtoggle").click()
    await expect(note).to_contain_text(f"{int(whole.split()[0].replace(',', '')) - both:,} in view")
    await page.select_option("#axis", "mass")
    await expect(page.locator("#map .ytitle")).to_have_text("Mass, Da")


async def test_an_ion_is_found_by_label_peptide_and_mass_and_text_stays_text(tmp_path, open_page, compiled):
    lists = TargetLists([Target(None, mass_of(PEPTIDES[1]), label=MARKUP)])
    method = Method().changed(search={"fasta": ["never read"]})
    instrument = Sender(Joined(tmp_path, method, IdentifyingEverything(), lists))
    instrument.start(name=MARKUP, lossless=True, shadow=True)
    ions = peptide_ion(TALL, 2, 1e7), peptide_ion(PEPTIDES[1], 2, 1e6)
    instrument.ask(survey(0, *ions))
    instrument.scan(Scan(1, 0.1, 2, *noise(), precursor=Precursor(ions[0][0][0], 2)))
    await instrument.end()
    page = await open_page(export_results(*tmp_path.iterdir()))

    heading = page.locator("#ion-heading")
    for query, peptide in (
        (TALL[2:].lower(), TALL),
        (f"K.{TALL}.A", TALL),
        ("onerror", PEPTIDES[1]),
        (f"{mass_of(TALL):.2f}", TALL),
    ):
        await page.fill("#search", query)
        await expect(heading).to_contain_text(f"{np.floor(mass_of(peptide)):.0f}.")
    await page.fill("#search", "no such thing")
    await expect(page.locator("#search-note")).to_contain_text("Nothing fits that. No peptide")
    await expect(heading).to_be_hidden()

    await page.click("#lists button")
    await expect(page.locator("#story")).to_contain_text(MARKUP)
    await point_at(page, page.locator("#map .scatterlayer .point").last)
    await expect(page.locator("#map .hovertext")).to_contain_text(MARKUP[:60])
    await expect(page.locator("h1")).to_have_text(MARKUP)
    await expect(page.locator("#injected, img, main a")).to_have_count(0)
    await expect(page.locator("[data-chart=timeline]")).to_contain_text("Peptides so far")
    await expect(page.locator("#identified h3")).to_contain_text(TALL)


async def test_the_comparison_charts_each_figure_and_voids_a_method_with_faults(tmp_path, open_page):
    def row(method, seed, peptides, faults=0):
        known = {"method": method, "seed": seed, "identified_peptides": peptides, "faults": faults}
        return dict.fromkeys(COLUMNS, 0) | known | {"ms2_scans": 7000}

    rows = [row("a", 0, 100), row("a", 1, 200), row(MARKUP, 0, 150), row(MARKUP, 1, 300)]
    rows += [row("c", 0, 900, faults=1), row("c", 1, 900)]
    path = tmp_path / "comparison.html"
    path.write_text(render_comparison(rows, "", "peptide"), "utf-8")
    page = await open_page(path, "#chart")
    labels = await page.locator("#chart .ytick").evaluate_all(
        "ticks => ticks.map(tick => [tick.getBoundingClientRect().top, tick.textContent])"
    )
    assert [text for _, text in sorted(labels)] == ["a", MARKUP, "c (had faults)"]
    await expect(page.locator("tr", has_text="over the first").locator("td")).to_contain_text(
        ["1.00x", "1.50x", "void"]
    )
    assert await page.locator("#chart").evaluate("chart => chart.data[0].x") == [150, 225, 900]
    await page.select_option("#figure", "ms2 scans")
    assert await page.locator("#chart").evaluate("chart => chart.data[0].x") == [7000] * 3
    await expect(page.locator("#injected, img")).to_have_count(0)
    await expect(page.locator("#winner")).to_have_text(
        f"{MARKUP} identified the most peptides: 225, against 150 for a."
    )

    (tmp_path / "other.html").write_text("<p>Another page</p>")
    await page.goto((tmp_path / "other.html").as_uri())
    await page.go_back()
    await expect(page.locator("#chart .xtitle")).to_have_text(await page.input_value("#figure"))
