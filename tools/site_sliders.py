"""A Sphinx extension that makes the notebooks' Vega-Lite sliders work on the site.

JupyterLab draws Vega-Lite outputs itself. For the site, each gains an HTML twin as the
notebook is read, and the pages that have one load Vega from the site's own files. The
printed book takes the still that is stored beside it.
"""

import base64
import html
import json
from pathlib import Path
from typing import Any

import vl_convert
from docutils import nodes
from sphinx.application import Sphinx

MIME_TYPE = "application/vnd.vegalite.v5+json"
MARK = 'class="slider-figure"'


def rewrite_sliders(app: Sphinx, docname: str, source: list[str]) -> None:
    if not str(app.env.doc2path(docname)).endswith(".ipynb"):
        return
    notebook = json.loads(source[0])
    for cell in notebook["cells"]:
        for data in (output.get("data", {}) for output in cell.get("outputs", [])):
            if not (spec := data.pop(MIME_TYPE, None)):
                continue
            if app.builder.format == "latex":
                options = cell["metadata"].setdefault("mystnb", {})
                words = f"{spec['description']} (On the website, this one moves.)"
                options["image"] = {"alt": words}
                if "image/png" not in data:
                    still = vl_convert.vegalite_to_png(spec, "5.21", scale=2)
                    data["image/png"] = base64.b64encode(still).decode()
            else:
                data.pop("image/png", None)
                data["text/html"] = (
                    f'<div {MARK} data-spec="{html.escape(json.dumps(spec))}">'
                    f"{html.escape(spec['description'])}</div>"
                )
    source[0] = json.dumps(notebook)


def add_scripts(
    app: Sphinx, page: str, template: str, context: dict[str, Any], tree: nodes.document
) -> None:
    if MARK in context.get("body", ""):
        app.add_js_file("vega.js", loading_method="defer")
        app.add_js_file("sliders.js", loading_method="defer")


def write_vega(app: Sphinx, error: Exception | None) -> None:
    target = Path(app.outdir, "_static", "vega.js")
    if error is None and app.builder.format == "html" and not target.exists():
        # The bundle is a module; a function keeps its names private in a plain script,
        # which, unlike a module, also loads from a file on disk.
        bundle = vl_convert.javascript_bundle(vl_version="5.21")
        target.write_text(f'(() => {{"use strict";\n{bundle}\n}})();', encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", rewrite_sliders)
    app.connect("html-page-context", add_scripts)
    app.connect("build-finished", write_vega)
    return {"parallel_read_safe": True}
