"""What a slide makes of its cell's exhibit."""

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

from tools.site_slides.outline import slides

MINUS, DASH = "\N{MINUS SIGN}", "\N{EN DASH}"
WAGES = pd.DataFrame(
    {"wage": [206200.0, 9000.0], "mean_gap": [-0.0, -0.25], "se": [1.5, np.nan]},
    pd.MultiIndex.from_product([["Chefs"], ["Reno", "Waco"]], names=["job", "city"]),
)


def slide(html, source="", **words):
    cell = {"source": source, "metadata": {"slides": [{"headline": "So", **words}]}}
    return slides([cell], {0: html})[0]


def texts(made, selector):
    return [tag.text for tag in BeautifulSoup(made.exhibit, "html.parser")(selector)]


def table(frame, **words):
    html = f'<div class="cell_output">{frame.to_html()}</div>'
    return [row.split() for row in texts(slide(html, show="output", **words), "tr")]


def test_one_of_several_exhibits_must_be_named():
    two = r'<div class="math">\[a\]</div><div class="math">\[b.\]</div>'
    assert texts(slide(two, show="formula", which=2), "div") == [r"\[b\]"]
    with pytest.raises(ValueError, match="which"):
        slide(two, show="formula")


def test_a_table_is_written_as_in_print():
    assert table(WAGES) == [
        ["job", "city", "wage", "mean", "gap", "se"],
        ["Chefs", "Reno", "206,200", "0.00", "1.5"],
        ["Waco", "9,000", f"{MINUS}0.25", DASH],
    ]


def test_rows_and_columns_are_kept_by_name():
    chosen = {"rows": {"Waco": ""}, "columns": {"se": "error", "wage": ""}}
    kept = table(WAGES.loc["Chefs"], **chosen)
    assert kept == [["city", "wage", "error"], ["Waco", "9,000", DASH]]
    with pytest.raises(ValueError, match="salary"):
        table(WAGES, columns={"salary": ""})


def test_code_comes_with_what_it_prints_unless_lines_are_chosen():
    html = (
        '<div class="cell_input"><pre>a = 1\nif a:\n    b = a&lt;2\n    print(b)</pre>'
        '</div><div class="cell_output"><pre>True</pre></div>'
    )
    assert texts(slide(html, show="code"), "pre")[1] == "True"
    part = slide(html, show="code", lines="3-4")
    assert texts(part, "div") == ["b = a<2", "print(b)"]
    assert len(texts(part, "pre")) == 1


@pytest.mark.parametrize(
    ("source", "footer"), [("plots.mark_simulated(ax)", False), ("plt.show()", True)]
)
def test_a_figure_says_simulated_once(source, footer):
    html = '<div class="cell_output"><img src="a.png"></div>'
    assert slide(html, source, show="output", simulated=True).simulated == footer
