"""Turn MyST into Markdown that JupyterLab, VS Code and Colab show with no plug-in.

A fold is an HTML ``<details>``: it is the only thing that all three keep shut.
"""

import html
import posixpath
import re
from collections.abc import Mapping
from dataclasses import dataclass
from textwrap import dedent

from tools.handout import references

# A notebook is cut at each pair of these, and what lies between them is a code cell.
CODE_CELL = "\f"
GAP = "\n<p></p>"  # JupyterLab leaves no space below a fold or a block of code

_FENCED = re.compile(
    r"^(?P<fence> *(?::{3,}|`{3,}))(?:\{(?P<kind>[\w:-]+)\})? *(?P<title>[^\n]*)\n"
    r"(?P<options>(?: *:[\w-]+:[^\n]*\n)*)(?P<body>.*?)^(?P=fence) *$",
    re.M | re.S,
)
_ROLE = re.compile(r"\{([\w:-]+)\}`([^`<]+?)(?: *<([^`>]*)>)?`")
_LINK = re.compile(r"\[([^\[\]]+)\]\(([^():#]+\.\w+)(?:#[^()]*)?\)")
_DOLLAR = re.compile(r"`[^`]*`|(\\\$)|(\$\$?)(?:\\.|[^$\\])+\2", re.S)
_MATHS = re.compile(r"(?<!\\)(\$\$?)(?:\\.|[^$\\])+\1", re.S)


def fold(title: str, body: str) -> str:
    """Hide text until it is asked for."""
    if re.search(r"[$`*\[]", title):  # not every viewer renders these in a summary
        return f"{title}\n\n{fold('Show', body)}"
    summary = f"<summary><b>{html.escape(title, quote=False)}</b></summary>"
    return f"<details>\n{summary}\n\n{body}\n\n</details>{GAP}"


@dataclass(frozen=True)
class Page:
    """One page, and what it needs to know of the rest of the book."""

    name: str
    titles: Mapping[str, str]  # of every page that is handed out, by its path
    labels: Mapping[str, str]  # such as "Exercise 3.1", by label
    entries: dict[str, references.Entry]

    def plain(self, myst: str) -> str:
        parts, done = [], 0
        for block in _FENCED.finditer(myst):
            parts.append(self._prose(myst[done : block.start()]))
            parts.append(self._directive(block) if block["kind"] else block[0])
            done = block.end()
        parts.append(self._prose(myst[done:]))
        return "\n\n".join(part.strip("\n") for part in parts if part.strip())

    def contents(self, folder: str) -> str:
        """A list of links to the other pages in a folder."""
        return "\n".join(
            f"- [{title}]({self._path_to(name)})"
            for name, title in self.titles.items()
            if posixpath.dirname(name) == folder and name != self.name
        )

    def _directive(self, block: re.Match[str]) -> str:
        options = dict(re.findall(r":([\w-]+): *(.*)", block["options"]))
        classes, source = options.get("class", "").split(), dedent(block["body"])
        title = self._prose(block["title"])
        match block["kind"]:
            case _ if "site-only" in classes:
                return ""
            case "container":
                return self.plain(source)
            case "tableofcontents":
                return self.contents(posixpath.dirname(self.name))
            case "bibliography":
                return references.bibliography(self.entries)
            case "eval-rst":
                # Each entry becomes a call to help, above its example.
                text = re.sub(r"(?m)^ +(:.*|\.\. auto.*)\n", "", source)
                text = re.sub(r"(?m)^\.\. auto\w+:: ([\w.]+).*", r'help("\1")', text)
                parts = map(dedent, re.split(r"\n\n+", text.strip()))
                return "```python\n" + "\n\n".join(parts) + "\n```"
            case "glossary":
                bold = re.sub(r"(?m)^(\S.*)$", r"**\1**:", source)
                return self.plain(re.sub(r"(?m)^ +", "", bold))
            case "math":
                return f"$$\n{source.strip()}\n$$"
            case "exercise":
                number = self.labels.get(options.get("label", ""), "Exercise")
                text = f"### {number} ({title})\n\n{self.plain(source)}"
                if title.startswith(("Code", "Open")):
                    text += f"{CODE_CELL}# Your work on {number}{CODE_CELL}"
                return text
            case "solution":
                title = f"Solution to {self.labels.get(title, 'the exercise')}"
            case "note" | "warning" | "tip" | "important" | "seealso" as kind:
                title, source = kind.capitalize(), f"{block['title']}\n{source}"
        if "quiz" in classes:
            return "\n\n".join([f"### {title}", *self._question(source)])
        if "predict" in classes or "your-turn" in classes:
            question, *answers = self._question(source)
            room = f"{CODE_CELL}# Your turn{CODE_CELL}" * ("your-turn" in classes)
            box = _quoted(f"**{title}**\n\n{question}")
            return "\n\n".join([box + room, *answers])
        if _is_folded(block):
            return fold(title, self.plain(source))
        return _quoted(f"**{title}**\n\n" * bool(title) + self.plain(source))

    def _question(self, source: str) -> list[str]:
        """The question with any options, and then a fold for each verdict or answer."""
        shown, folds = source, []
        for block in filter(_is_folded, _FENCED.finditer(source)):
            title, option = self._prose(block["title"]), ""
            if "quiz-option" in block["options"]:
                letter, _, words = block["title"].partition(".")
                title, option = f"I choose {letter}", f"\n**{letter}.**{words}\n"
            shown = shown.replace(block[0], option)
            if answer := self.plain(dedent(block["body"])):
                folds.append(fold(title, answer))
        return [re.sub(r"\n{3,}", "\n\n", self.plain(shown)), *folds]

    def _prose(self, text: str) -> str:
        text = re.sub(r"(?m)^\([\w:-]+\)=\n|(?<=\$\$) *\([\w:-]+\)$", "", text)
        # JupyterLab takes two escaped dollars for maths, unless a tag comes between.
        text = _DOLLAR.sub(lambda m: f"<span>{m[1]}</span>" if m[1] else m[0], text)
        return _LINK.sub(self._link, _ROLE.sub(self._role, text))

    def _role(self, role: re.Match[str]) -> str:
        kind, words, target = role.groups()
        if kind.startswith("cite"):
            page = self._path_to("reference/bibliography.md")
            return references.citation(kind, words, self.entries, page)
        if kind == "ref" and target is None:
            return self.labels.get(words, words)
        if kind == "numref":
            label = self.labels.get(target or words)
            if label and target:  # the author's own words, as in "Figure %s"
                return re.sub(r"%s|\{number\}", label.split()[-1], words)
            return label or "the figure"
        forms = {"term": "*{}*", "math": "${}$", "eq": "the equation above"}
        return forms.get(kind, "{}").format(words)

    def _link(self, link: re.Match[str]) -> str:
        """A link to what only the site has keeps its words, and loses its target."""
        path = posixpath.join(posixpath.dirname(self.name), link[2])
        return link[0] if posixpath.normpath(path) in self.titles else link[1]

    def _path_to(self, name: str) -> str:
        return posixpath.relpath(f"/{name}", posixpath.dirname(f"/{self.name}"))


def _is_folded(block: re.Match[str]) -> bool:
    return "dropdown" in block["options"] or block["kind"] in ("solution", "dropdown")


def _quoted(text: str) -> str:
    # Jupyter lifts the maths out first, and would take a line's ">" for part of it.
    text = _MATHS.sub(lambda maths: " ".join(maths[0].split()), text)
    return "\n".join(f"> {line}".rstrip() for line in text.split("\n"))
