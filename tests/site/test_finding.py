"""The search and the glossary lead to the passage, from a server or from a disk."""

import re

import pytest
from playwright.sync_api import expect

SLOW = {"timeout": 120_000}


@pytest.mark.parametrize(
    ("query", "term"),
    [
        ("REML", "Restricted"),
        ("blup", "Best linear unbiased"),
        ("mean squared errors", "Mean squared error"),
        ("fay herriot", "Fay-Herriot"),
        ("winners curse", "Winner’s curse"),
        ("standardized residual", "Standardised residual"),
    ],
)
def test_a_terms_definition_comes_first(page, query, term):
    page.goto(f"search.html?q={query}")
    first = page.locator("#found a").first
    expect(first).to_contain_text(term, **SLOW)
    assert "glossary.html" in first.get_attribute("href")
    assert not re.search(r"\\[a-z]{2}|\$[a-z\\]", page.locator("#found").inner_text())
    first.click()
    expect(page.locator("dt:target mark").first).to_be_in_viewport(**SLOW)


def test_results_have_short_headings_and_the_chapters_definition_is_second(page):
    page.goto("search.html?q=REML")
    links = page.locator("#found a")
    expect(links.nth(1)).to_have_text("Estimating the two variances", **SLOW)
    assert max(map(len, links.all_inner_texts())) < 80


@pytest.mark.parametrize(
    ("query", "target"),
    [
        ("sl.fay_herriot", "dt.sig:target"),
        ("two maternity wards", ".exercise:target"),
        ("why the square root", "details[open]:target"),
        ("wide mouth of the funnel", "figure:target"),
    ],
)
def test_a_result_leads_to_the_thing_itself(page, query, target):
    page.goto(f"search.html?q={query}")
    page.locator("#found a").first.click()
    expect(page.locator(f"{target} mark").first).to_be_in_viewport(**SLOW)


def test_a_result_inside_a_fold_is_opened_and_marked_even_from_a_disk(page, site):
    page.goto(f"{(site / 'search.html').as_uri()}?q=expand+the+square")
    page.locator("#found a[href*='02_bias_variance']").first.click()
    expect(page.locator("details[open] p:target mark").first).to_be_in_viewport(**SLOW)
    assert page.locator(".launch-button").count() == 0
    download = page.locator("a.btn-download-source-button").get_attribute("href")
    assert (site / "book/chapters" / download).resolve().suffix == ".zip"
    assert (site / "book/chapters" / download).is_file()


def test_the_exams_download_is_the_exam_even_from_a_disk(page, site):
    page.goto((site / "book/teaching/exam.html").as_uri())
    link = page.locator("a.btn-download-source-button")
    expect(link).to_contain_text("Save link as", **SLOW)
    assert link.get_attribute("href").endswith("/exam.ipynb")


def test_a_query_stays_text(page):
    page.goto("search.html?q=<img src=x>(zzzz")
    expect(page.locator("#search-count")).to_contain_text("mentions “<img src=x>(zzzz”")


def test_the_glossary_has_an_a_to_z_and_links_to_sections(page, site):
    page.goto("book/reference/glossary.html")
    page.locator(".a-to-z").get_by_role("link", name="S", exact=True).click()
    expect(page.locator("dt:target")).to_have_text(re.compile("^S"))
    links = page.locator("dd a[href*='chapters/']")
    addresses = links.evaluate_all("all => all.map(a => a.getAttribute('href'))")
    assert len(addresses) > 100
    for name, _, section in (address.partition("#") for address in addresses):
        html = (site / "book/reference" / name).read_text("utf-8")
        assert f'id="{section}"' in html, name
