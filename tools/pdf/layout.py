"""A Sphinx extension that rearranges the site's pages into a printed book.

The numbered chapters keep the site's numbers. Pages that need a computer (the labs, the
package, the teacher's notes) are left out, and a link to one becomes plain text.
"""

from collections.abc import Iterator

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.transforms.post_transforms import SphinxPostTransform

from tools.pdf import pages
from tools.pdf.tex import escape, tex
from tools.site_contents import CONTENTS, site_pages
from tools.site_search import is_headed

FRONT = ["book/paths"]
APPENDICES = [
    f"book/reference/{name}"
    for name in ("notation", "formulas", "glossary", "data/index", "r")
]
DATA = "%book/reference/data/"
BIBLIOGRAPHY = "book/reference/bibliography"


def in_file(name: str, *children: nodes.Node) -> addnodes.start_of_file:
    """Sphinx makes a label from the name of the file that a node stands in."""
    return addnodes.start_of_file("", *children, docname=name)


def heading(title: str, *children: nodes.Node) -> nodes.section:
    return nodes.section("", nodes.title(text=title), *children)


class Book(SphinxPostTransform):
    default_priority = 300  # after links, exercises' titles and the bibliography
    formats = ("latex",)

    def run(self, **_: object) -> None:
        files = {f["docname"]: f for f in self.document.findall(addnodes.start_of_file)}
        preface = self.document.next_node(nodes.section)
        for wrapper in list(self.document.findall(nodes.compound)):
            if "toctree-wrapper" in wrapper["classes"]:
                # A page's own subpages become its sections. The parts are set below.
                subpages = [] if wrapper.parent is preface else wrapper.children
                wrapper.parent.replace(wrapper, subpages)
        preface[0][:] = [nodes.Text("Preface")]
        del preface[1]  # the welcome page's strapline, which the cover carries
        files[self.config.root_doc] = in_file(self.config.root_doc, preface)
        # Sphinx takes the first heading for the book's title, and drops it.
        self.document[:] = [heading(self.config.project), *self.arrange(files)]
        self.print_links()

    def arrange(self, files: dict[str, nodes.Element]) -> Iterator[nodes.Node]:
        answers = []

        def printed(name: str) -> nodes.Element:
            page, numbers = files[name], self.env.toc_fignumbers.get(name, {})
            title = self.env.titles[name].astext()
            chapter = self.env.toc_secnumbers.get(name, {}).get("", ("",))[0]
            pages.print_cells(page)
            pages.print_figures(page, numbers)
            pages.print_citations(page)
            if found := pages.print_boxes(page, numbers, name):
                answers.append(heading(f"{chapter}. {title}", in_file(name, *found)))
            if chapter:
                page.insert(0, tex(f"\\setcounter{{chapter}}{{{chapter - 1}}}"))
                # Its last section stays whole, and may run a little into the margin.
                last = list(filter(is_headed, page.findall(nodes.section)))[-1]
                last.insert(1, tex("\\enlargethispage{3\\baselineskip}{\\samepage\n"))
                last.append(tex("\\par}\n"))
            return page

        yield from map(printed, [self.config.root_doc, *FRONT])
        yield tex("\\mainmatter\n")
        for part in CONTENTS["parts"]:
            if part.get("numbered"):
                yield tex(f"\\part{{{escape(part['caption'])}}}\n")
                yield from map(printed, site_pages(part))
        yield tex("\\backofbook\n")
        yield heading("Answers and solutions", tex("\\small\n"), *answers)
        yield tex("\\par\\normalsize\\appendixcontents\n")
        yield from map(printed, APPENDICES)
        yield tex("\\backmatter\n")
        yield printed(BIBLIOGRAPHY)

    def print_links(self) -> None:
        kept = {f["docname"] for f in self.document.findall(addnodes.start_of_file)}
        for link in list(self.document.findall(nodes.reference)):
            address = link.get("refuri", "")
            if address.startswith("%") and address[1:].split("#")[0] not in kept:
                where = " [see website]" * address.startswith("%book/reference/")
                link.parent.replace(link, [*link.children, nodes.Text(where)])
            elif address.startswith("%"):
                for text in link.findall(nodes.inline):
                    text["classes"] = []
                link["refexplicit"] = True
                for words in list(link.findall(nodes.Text)):
                    tied = words.replace("Chapter ", "Chapter\N{NO-BREAK SPACE}")
                    words.parent.replace(words, nodes.Text(tied))
                if address.startswith(DATA):  # "download it" leads nowhere on paper
                    label = address[1:].replace("#", ":") + "::doc" * (
                        "#" not in address
                    )
                    link += tex(f" (p.~\\pageref*{{\\detokenize{{{label}}}}})")


def configure(app: Sphinx, config: Config) -> None:
    config.latex_docclass = {"manual": "book"}
    config.latex_toplevel_sectioning = "chapter"
    config.latex_domain_indices = False
    config.latex_logo = None
    config.latex_use_xindy = False
    config.pygments_style = "github-light-high-contrast"
    config.nb_mime_priority_overrides = [("latex", "text/html", 5)]
    config.latex_elements = {
        "papersize": "a4paper",
        "pointsize": "11pt",
        "extraclassoptions": "openany",
        "babel": r"\usepackage[british]{babel}",
        "preamble": r"\usepackage{lessons}",
        "maketitle": r"\frontmatter\cover",
        "tableofcontents": r"\contents",
        "geometry": r"\usepackage{geometry}",
    } | dict.fromkeys(["fontpkg", "fncychap", "makeindex", "printindex", "fvset"], "")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", configure, priority=1)
    app.add_post_transform(Book)
    return {"parallel_read_safe": True}
