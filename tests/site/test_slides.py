"""The decks, opened from their zip with no server, as in a lecture room."""

from zipfile import ZipFile

import nbformat
import pytest
from playwright.sync_api import expect

from tools.notebooks import BOOK

CHAPTERS = sorted(path.stem for path in BOOK.glob("chapters/*.ipynb"))
SPILLING = """all => all.filter(box => box.scrollHeight > box.clientHeight + 1
    || box.scrollWidth > box.clientWidth + 1).map(box => box.textContent)"""
TOO_SMALL = """all => all.filter(box => box.style.getPropertyValue('--fit') < 0.85)
    .map(box => box.textContent)"""
# reveal.js hides the slides that are not near the present one.
SHOW_ALL = "all => all.forEach(slide => slide.style.display = 'flex')"


@pytest.fixture(scope="module")
def decks(site, tmp_path_factory):
    folder = tmp_path_factory.mktemp("decks")
    with ZipFile(site / "downloads/shrinkage-lessons-slides.zip") as archive:
        archive.extractall(folder)
    return folder / "shrinkage-lessons-slides/slides"


@pytest.fixture
def show(page, decks):
    failed = []

    def note(request):
        failed.append(request.url)

    def open_deck(name):
        page.set_viewport_size({"width": 1280, "height": 720})
        page.goto((decks / f"{name}.html").as_uri())
        page.wait_for_selector("html[data-deck=ready]", state="attached")
        return page

    page.on("requestfailed", note)
    yield open_deck
    page.remove_listener("requestfailed", note)
    assert failed == []


def go_to(page, selector):
    slide = page.locator(selector).first
    slide.evaluate("slide => Reveal.slide(Reveal.getIndices(slide).h)")
    return slide


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_deck_has_its_chapter_and_fits_the_screen(show, name):
    notebook = nbformat.read(BOOK / "chapters" / f"{name}.ipynb", as_version=4)
    written = [s for cell in notebook.cells for s in cell.metadata.get("slides", [])]
    page = show(name)
    assert page.locator(".slides > section").count() == 1 + len(written) > 12
    assert (
        page.locator("section.quiz li.right").count()
        == page.locator("section.quiz").count()
    )
    assert page.locator("img").evaluate_all("all => all.every(one => one.naturalWidth)")
    assert page.locator("section > aside.notes:empty").count() == 0
    assert page.locator("mjx-merror, .body .math:not(:has(mjx-container))").count() == 0
    page.locator(".slides > section").evaluate_all(SHOW_ALL)
    assert page.locator(".body").evaluate_all(SPILLING) == []
    assert page.locator(".body").evaluate_all(TOO_SMALL) == []


def test_a_slider_moves(show):
    slide = go_to(show("02_bias_variance"), "section.slider")
    marks = slide.locator("svg .role-mark").first
    before = slide.locator("svg").first.inner_html()
    expect(marks).to_be_attached()
    slide.locator("input[type=range]").first.press("End")
    slide.page.wait_for_function(
        "([slide, before]) => slide.querySelector('svg').innerHTML != before",
        arg=[slide.element_handle(), before],
    )


def test_a_quiz_keeps_its_reasons_until_asked(show):
    slide = go_to(show("01_small_samples"), "section.quiz")
    right = slide.locator("li.right")
    expect(right.locator(".reason")).to_be_hidden()
    right.locator("button").click()
    expect(right.locator(".reason")).to_be_visible()
    expect(slide.locator("li.wrong .reason").first).to_be_hidden()


def test_no_quiz_option_stands_out_by_its_size(show):
    slide = go_to(show("01_small_samples"), "section.quiz")
    assert (
        len(
            set(
                slide.locator("li").evaluate_all(
                    "all => all.map(li => li.offsetHeight)"
                )
            )
        )
        == 1
    )


def test_notes_beside_a_slide_leave_it_whole(show):
    page = show("01_small_samples")
    slide = go_to(page, "section.figure")
    page.keyboard.press("n")
    box, notes = slide.bounding_box(), page.locator(".speaker-notes").bounding_box()
    assert 0 <= box["x"] < box["x"] + box["width"] <= notes["x"] + 1


def test_the_speakers_window_moves_the_rooms_slider_and_quiz(page):
    page.goto("slides/02_bias_variance.html")
    page.wait_for_selector("html[data-deck=ready]", state="attached")
    quiz = go_to(page, "section.quiz")
    with page.expect_popup() as opened:
        page.keyboard.press("s")
    speaker = opened.value.frame_locator("#current-slide iframe")
    speaker.locator("section.present li.right button").click()
    expect(quiz.locator("li.right .reason")).to_be_visible()
    slider = go_to(page, "section.slider").locator("input").first
    speaker.locator("section.slider.present input").first.press("End")
    expect(slider).to_have_value(slider.get_attribute("max"))
    opened.value.close()


def test_a_chapters_page_links_to_its_deck(page):
    page.goto("book/chapters/03_james_stein.html")
    page.get_by_role("link", name="Slides", exact=True).click()
    expect(page.locator(".cover h1")).to_contain_text("James-Stein")
