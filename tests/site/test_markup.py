"""The built pages' HTML, with no browser."""

from collections import Counter
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
import yaml
from bs4 import BeautifulSoup

from tools.notebooks import BOOK
from tools.site_contents import site_pages

ROOT = BOOK.parent


@pytest.fixture(scope="module")
def documents(site):
    paths = [(site / f"{name}.html").resolve() for name in site_pages()]
    return {path: BeautifulSoup(path.read_bytes(), "html.parser") for path in paths}


def test_no_internal_link_is_broken(documents):
    anchors = {
        path: {t["id"] for t in doc.select("[id]")} for path, doc in documents.items()
    }
    broken, resolve = [], cache(Path.resolve)
    for path, document in documents.items():
        for link in document.select("a[href]"):
            url = urlsplit(link["href"])
            if url.scheme:
                continue
            target = resolve(path.parent / unquote(url.path)) if url.path else path
            lost = url.fragment and unquote(url.fragment) not in anchors.get(target, ())
            if not target.is_file() or lost:
                broken.append((path.name, link["href"]))
    assert broken == []


def test_no_anchor_is_used_twice(documents):
    for path, document in documents.items():
        uses = Counter(tag["id"] for tag in document.select("article [id]"))
        assert [name for name, times in uses.items() if times > 1] == [], path.name


def test_every_image_has_alt_text(documents):
    images = [
        image for doc in documents.values() for image in doc.select("article img")
    ]
    # Without alt text, Sphinx writes the file's name in its place.
    bare = [i["src"] for i in images if " " not in i.get("alt", "").strip()]
    assert images and bare == []


def test_no_markup_shows_through(documents):
    for path, document in documents.items():
        article = document.article
        words = article.find_all(string=True)
        text = "".join(
            w for w in words if not w.find_parent(["pre", "code", "style", "dt"])
        )
        assert [m for m in (":::", "```", "{cite", "**", "](") if m in text] == [], (
            path.name
        )


def test_at_least_six_chapters_have_a_slider(documents):
    chapters = [
        doc for path, doc in documents.items() if path.parent.name == "chapters"
    ]
    assert sum(bool(doc.select(".slider-figure")) for doc in chapters) >= 6


def test_one_setting_switches_on_the_launch_buttons(documents, build, tmp_path):
    assert not any(doc.select("a[href*='mybinder']") for doc in documents.values())
    config = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
    config["repository"]["url"] = "https://github.com/OWNER/NAME"
    config["sphinx"]["local_extensions"] = {"site_launch": str(ROOT / "tools")}
    config["sphinx"]["config"]["html_static_path"] = []
    config["sphinx"]["config"]["templates_path"] = []
    config["logo"] = config["html"]["favicon"] = ""
    config["bibtex_bibfiles"] = [str(ROOT / "book/references.bib")]
    (tmp_path / "_config.yml").write_text(yaml.safe_dump(config))
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: page\n")
    kernel = {"name": "python3", "display_name": "Python 3"}
    notebook = nbformat.v4.new_notebook(metadata={"kernelspec": kernel})
    notebook.cells = [nbformat.v4.new_markdown_cell("# Page")]
    nbformat.write(notebook, tmp_path / "page.ipynb")
    build(tmp_path)
    html = (tmp_path / "_build/html/page.html").read_text("utf-8")
    assert "mybinder.org/v2/gh/OWNER/NAME/main?urlpath=lab/tree/page.ipynb" in html


def test_every_fold_is_of_one_kind_and_has_no_link_in_its_title(documents):
    for path, document in documents.items():
        others = document.article.select(".dropdown, details:not(.fold), summary a")
        assert others == [], path.name


def test_every_page_has_a_description_and_an_icon(documents):
    for path, document in documents.items():
        assert document.select_one("meta[name=description]")["content"], path.name
        assert (path.parent / document.select_one("link[rel=icon]")["href"]).is_file()


def test_an_api_page_opens_with_a_summary_of_all_its_entries(documents):
    pages = [doc for doc in documents.values() if doc.select("dl.py")]
    assert pages
    for page in pages:
        assert page.article.select_one("table, dl.py, h2").name == "table"
        rows = page.select(".api-summary tbody tr")
        entries = [f"#{term['id']}" for term in page.select("section > dl.py > dt")]
        assert [row.a["href"] for row in rows] == entries
        assert all(row.select("td")[1].text.strip() for row in rows)
