"""What a reader can do on the site."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

import shrinkage_lessons as sl

CHAPTER = "book/chapters/02_bias_variance.html"
SLOW = {"timeout": 120_000}


def test_the_welcome_slider_scores_the_real_batters(page):
    batters = sl.datasets.baseball()
    y, later = batters["average"], batters["rest_average"]
    variance = y.mean() * (1 - y.mean()) / 45
    stein = 15 * variance / np.sum((y - y.mean()) ** 2)

    def score(w):
        forecast = (1 - w) * y + w * y.mean()
        return f"{np.sum((forecast - later) ** 2) / np.sum((y - later) ** 2):.0%}"

    page.goto("book/index.html")
    for percent in (0, 50, 100):
        page.get_by_role("slider").fill(str(percent))
        expect(page.locator("#error-shown")).to_have_text(score(percent / 100))
    squares = page.locator(".batter .shrunk")
    assert (
        len(set(squares.evaluate_all("all => all.map(s => s.getAttribute('y'))"))) == 1
    )
    page.get_by_role("button", name="Let the data choose").click()
    expect(page.locator("#weight-shown")).to_have_text(f"{stein:.0%}", **SLOW)
    expect(page.locator("#error-shown")).to_have_text(score(round(stein, 2)))


def test_a_click_anywhere_on_a_solutions_title_opens_it(page):
    page.goto(CHAPTER)
    solution = page.locator(".solution").first
    expect(solution.locator(".fold-body").first).to_be_hidden()
    solution.get_by_text("Solution to Exercise 2.1", exact=True).click()
    expect(solution.locator(".fold-body").first).to_be_visible()
    assert "#" not in page.url


def test_a_link_to_a_solution_opens_it(page):
    page.goto(CHAPTER)
    solution = page.locator(".solution").last
    page.goto(f"{CHAPTER}#{solution.get_attribute('id')}")
    expect(solution.locator(".fold-body").first).to_be_in_viewport(**SLOW)


def test_a_quiz_gives_nothing_away_until_an_option_is_chosen(page):
    page.goto(CHAPTER)
    options = page.locator(".quiz").first.locator(".quiz-option")
    looks = """all => all.map(option => {
        const style = getComputedStyle(option);
        return style.borderColor + style.backgroundColor;
    })"""
    assert len(set(options.evaluate_all(looks))) == 1
    for option in options.all():
        option.locator("summary").press("Enter")
    right = [
        text.startswith("Yes.")
        for text in options.locator(".fold-body").all_inner_texts()
    ]
    opened = options.evaluate_all(looks)
    assert [opened.count(look) == 1 for look in opened] == right


def test_a_figure_can_be_enlarged_on_a_phone(page):
    page.goto(CHAPTER)
    figure = page.locator("article .cell_output:not(.awaits-choice) figure").first
    figure.get_by_role("button", name="Enlarge").click()
    assert figure.locator("img").bounding_box()["width"] >= 650
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    figure.get_by_role("button", name="Fit to screen").click()
    assert figure.locator("img").bounding_box()["width"] <= 390


TERMS = " + ".join(f"w_{i}(y_{i} - c)^2" for i in range(4))


@pytest.mark.parametrize(
    "tex",
    [
        rf"R = {TERMS}",
        rf"a = \frac{{1}}{{2}}, \qquad b = \log({TERMS})",
        rf"\begin{{split}}\begin{{aligned}} R &= {TERMS} \\ &= 1"
        r"\end{aligned}\end{split}",
    ],
    ids=["sum", "brackets", "aligned"],
)
def test_a_wide_equation_breaks_on_a_phone_and_loses_nothing(page, site, tex):
    name = "book/reference/notation.html"
    equation = rf'<div class="math" id="wide">\[{tex}\]</div></article>'
    html = (site / name).read_text("utf-8").replace("</article>", equation)
    page.route(
        f"**/{name}", lambda r: r.fulfill(body=html, content_type="text/html"), times=1
    )
    page.goto(name)
    box, classes = page.locator("#wide"), "all => all.map(symbol => symbol.className)"
    expect(box.locator(".wrapped")).to_be_visible(**SLOW)
    assert box.evaluate(
        "box => box.scrollWidth <= box.clientWidth && !box.style.fontSize"
    )
    broken = box.locator("mjx-c").evaluate_all(classes)
    page.set_viewport_size({"width": 1440, "height": 800})
    expect(box.locator(".wrapped")).to_have_count(0, **SLOW)
    assert box.locator("mjx-c").evaluate_all(classes) == broken


def test_a_slider_figure_follows_the_width_of_its_column(page):
    page.goto(CHAPTER)
    fits = """() => {
        const box = document.querySelector('.slider-figure');
        const width = box.querySelector('svg.marks')?.getAttribute('width');
        return Math.abs(width - box.clientWidth) <= 1;
    }"""
    for width in (375, 1600, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_function(fits, timeout=20_000)
    # The column also changes without the window, as when the sidebar is closed.
    page.locator(".bd-article").evaluate("column => column.style.maxWidth = '500px'")
    page.wait_for_function(fits, timeout=20_000)


def test_a_full_line_of_code_fits_a_laptop_screen(page):
    page.set_viewport_size({"width": 1280, "height": 800})
    page.goto(CHAPTER)
    cell = page.locator("article .cell_input pre").first
    cell.evaluate("pre => pre.textContent = 'x'.repeat(88)")
    assert cell.evaluate("pre => pre.scrollWidth <= pre.clientWidth")


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_the_formula_sheet_prints_on_two_sides(page, paper):
    page.goto("book/reference/formulas.html")
    page.evaluate("async () => { await window.MathJax.startup.promise }")
    margin = dict.fromkeys(["top", "right", "bottom", "left"], "1cm")
    printed = page.pdf(format=paper, margin=margin)
    assert len(re.findall(rb"/Type /Page\b", printed)) == 2


def test_figures_keep_their_colours_in_the_dark_and_print_on_white(page):
    page.emulate_media(color_scheme="dark")
    page.goto("book/chapters/05_radon.html")
    filters = "all => all.map(image => getComputedStyle(image).filter)"
    assert set(page.locator("figure img").evaluate_all(filters)) == {"none"}
    for event, theme in [("beforeprint", "light"), ("afterprint", "dark")]:
        page.evaluate(f"dispatchEvent(new Event('{event}'))")
        assert page.locator("html").get_attribute("data-theme") == theme


def test_a_slider_shows_and_says_its_value(page):
    page.goto(CHAPTER)
    control = page.locator(".vega-bind").first
    control.locator("input").press("End")
    most = control.locator("input").get_attribute("max")
    expect(control.locator(".readout")).to_have_text(most)
    expect(control.locator("input")).to_have_attribute("aria-valuetext", most)
    box = control.locator(".readout").bounding_box()
    assert box["x"] + box["width"] <= 390


def test_a_sliders_legend_fits_a_phone(page):
    page.goto("book/chapters/01_small_samples.html")
    legend = page.locator(".slider-figure .role-legend").first.bounding_box()
    frame = page.locator(".slider-figure svg.marks").first.bounding_box()
    assert legend["x"] + legend["width"] <= frame["x"] + frame["width"]


def test_a_prediction_comes_before_its_result(page):
    page.goto(CHAPTER)
    result = page.locator(".awaits-choice").first.element_handle()
    assert not result.query_selector("img, table, pre").is_visible()
    page.locator(".predict .quiz-option summary").first.click()
    result.query_selector("img, table, pre").wait_for_element_state("visible")


def test_on_this_page_closes_once_it_is_used(page):
    page.goto(CHAPTER)
    page.locator(".secondary-toggle:visible").first.click()
    link = page.locator(".page-toc a", has_text="Summary")
    link.click()
    expect(link).not_to_be_in_viewport(**SLOW)
    expect(page.locator("#summary h2")).to_be_in_viewport(**SLOW)


def test_a_labs_figures_start_from_one(site):
    lab = (site / "book/labs/lab9_cluster.html").read_text("utf-8")
    assert re.search(r'caption-number">Fig\. (\d+)', lab)[1] == "1"
