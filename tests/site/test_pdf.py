"""The printed book. The tests of its pages need `make pdf` first, and pdftotext."""

import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import pandas as pd
import pytest
from bs4 import BeautifulSoup
from docutils import nodes

from tools.pdf.__main__ import faults
from tools.pdf.pages import code_parts, rejoined
from tools.pdf.tables import columns, html_output
from tools.site_look import PDF, offer_pdf


def test_a_data_frame_becomes_a_table_of_the_same_cells():
    frame = pd.DataFrame(
        {"a_b": [-1.5], "50%": ["R&D"]}, pd.Index(["[x]"], name="area")
    )
    assert html_output(frame._repr_html_()).splitlines() == [
        r"\begin{frametable}{lrr}",
        r"{}area & a\_b & 50\%\\",
        r"\midrule",
        r"{}{[}x{]} & −1.5 & R\&D\\",
        r"\end{frametable}",
    ]


def test_a_label_that_spans_rows_keeps_the_columns_in_line():
    index = pd.MultiIndex.from_product([["north"], ["a", "b"]])
    printed = html_output(pd.DataFrame({"n": [1, 2]}, index).to_html())
    assert "{}north & a & 1\\\\\n{} & b & 2" in printed


def test_the_lines_of_an_output_stay_apart():
    printed = html_output("<div><p><strong>intervals</strong><br>Intercept</p></div>")
    assert printed.splitlines() == [
        r"\outputline{intervals}",
        r"\outputline{Intercept}",
    ]


def test_code_is_cut_only_between_its_statements():
    parts = ["def f():\n    x = 1\n\n    return x", "y = f()\nprint(y)"]
    code = nodes.literal_block(text="\n\n\n".join(parts), language="python")
    assert [part[1].astext() for part in code_parts(code)] == parts


def test_a_sum_is_printed_on_one_line_and_a_system_is_not():
    assert rejoined(r"a &= b \\ &\quad + c").split() == ["a", "&=", "b", "+", "c"]
    for whole in (r"a &= b \\ -c &= d", r"a &= b \\ &= c", "a &= b" + r"\\ &+ c" * 4):
        assert rejoined(whole) == whole


def shares(*lengths):
    return [float(share) for share in re.findall(r"[\d.]+", columns(*lengths))]


def test_long_columns_share_the_room_that_short_ones_leave():
    assert columns([5, 20], [0, 0]) == "ll"
    short, long, longer = shares([5, 90, 300], [0, 0, 0])
    assert short < long < longer
    assert 0.85 < short + long + longer < 1
    _, formula, prose = shares([5, 45, 300], [0, 45, 0])
    assert formula > prose


def test_a_lost_letter_or_line_stops_the_build():
    lost = ["Missing character: There is no ☃", r"Overfull \hbox (80.1pt too wide)"]
    assert faults("\n".join([*lost, r"Overfull \hbox (2.0pt too wide)"])) == lost


def test_the_site_links_to_the_pdf_only_when_it_is_there(tmp_path):
    app = SimpleNamespace(outdir=tmp_path)
    context = {"pathto": lambda path, _: f"../{path}", "header_buttons": []}
    offer_pdf(app, "page", "", context, None)
    assert context["header_buttons"] == []
    (tmp_path / PDF).parent.mkdir()
    (tmp_path / PDF).touch()
    offer_pdf(app, "page", "", context, None)
    assert [button["url"] for button in context["header_buttons"]] == [f"../{PDF}"]


@pytest.fixture(scope="module")
def sheets(site):
    """The text of each of the book's pages."""
    if not ((site / PDF).is_file() and shutil.which("pdftotext")):
        required = os.environ.get("SHRINKAGE_LESSONS_REQUIRE_PDF") == "1"
        (pytest.fail if required else pytest.skip)("needs `make pdf`, and pdftotext")
    text = subprocess.check_output(["pdftotext", "-layout", site / PDF, "-"])
    return text.decode().split("\f")


@pytest.fixture(scope="module")
def printed(sheets):
    """The book's text, as its chapters and as what follows them."""
    return " ".join(" ".join(sheets).split()).split("Appendix A Answers and solutions")


def test_no_page_ends_within_a_question_or_under_its_heading(sheets):
    for sheet in sheets:
        lines = [line.strip() for line in sheet.splitlines() if line.strip()]
        if len(lines) > 2:
            assert not re.match(r"[B-D] (Yes\.|No\.|[A-Z\d])", lines[1]), lines[0]
            assert not re.match(r"(Question|Exercise) \d.* p\.\s\d+$", lines[-1])


def test_the_printed_book_has_the_sites_numbers_and_its_answers_last(site, printed):
    chapters, back = printed
    pages = sorted(site.glob("book/chapters/*.html"))
    assert pages
    for path in pages:
        page = BeautifulSoup(path.read_bytes(), "html.parser")
        number, title = page.title.text.split(" — ")[0].split(". ", 1)
        assert f"Chapter {number} {title}" in chapters
        for caption in page.select("figcaption"):
            label, first_word = caption.text.split()[1:3]
            expected = f"Figure {label} {first_word * first_word.isalpha()}"
            assert expected in chapters + back
        for link in page.select(".std-numref"):
            assert " ".join(link.text.split()) in chapters + back
        for exercise in page.select(".exercise > .admonition-title"):
            assert " ".join(exercise.text.split()[:3]) in chapters
        for solution in page.select(".solution > summary"):
            assert solution.text.replace("Solution to ", "") + " p. " in back
        answers = back.split(f"{number}. {title}", 1)[1]
        for quiz in page.select(".quiz"):
            letter = quiz.select_one(".right > summary").text[0]
            question = quiz.select_one(".admonition-title").text
            assert re.search(f"{question}: (.)", answers)[1] == letter
    assert not re.search(r"\b[A-D] (Yes|No)\. ", chapters)


def test_no_markup_or_placeholder_reaches_the_printed_page(printed):
    marks = (":::", "<div", "<td", "[Figure with a slider]", "<Figure size", "p. ??")
    assert [mark for mark in marks if mark in " ".join(printed)] == []


def test_the_printed_book_asks_nobody_to_move_a_slider_or_open_a_fold(printed):
    asks = r"(?i)\b(?:move|drag) (?:the|either|each) (?:\w+ )?slider|\bfolded\b"
    assert re.findall(asks, " ".join(printed)) == []
