"""What a newcomer meets first: the README and the public names."""

import inspect
import re
from functools import reduce
from pathlib import Path

import pytest

import shrinkage_lessons as sl
from tests.released import record

ROOT = Path(__file__).parent.parent
PAGES = "\n".join(p.read_text("utf-8") for p in ROOT.glob("book/reference/api/*.md"))
# Each entry's name, less the package's, and the text down to the next entry.
ENTRY = r"\.\. auto\w+:: (?:shrinkage_lessons\.)?([\w.]+)(.*?)(?=\.\. auto|```)"
ENTRIES = dict(re.findall(ENTRY, PAGES, re.S))


def public():
    """Each public function and class, named as its entry is."""
    for name in record.names():
        *owners, last = name.split(".")
        owner = reduce(getattr, owners, sl)
        member = getattr(owner, last, None)
        if inspect.isfunction(member) and last[0] != "_":
            yield (last if inspect.isclass(owner) else name), member
        elif inspect.isclass(member):
            yield name, None


@pytest.mark.parametrize(("name", "function"), dict(public()).items())
def test_every_public_name_has_an_entry_with_an_example(name, function):
    """The examples are run as doctests. With no arguments, none is needed."""
    if function and set(inspect.signature(function).parameters) - {"self"}:
        examples = re.findall(r">>> (?!import|from).*", ENTRIES[name])
        assert [line for line in examples if "+SKIP" not in line]
    else:
        assert name in ENTRIES or "." in function.__qualname__


def test_the_readmes_example_prints_what_it_shows(capsys):
    readme = (ROOT / "README.md").read_text("utf-8")
    code, shown = re.search(
        r"```python\n(.*?)```\s+```text\n(.*?)```", readme, re.S
    ).groups()
    exec(code, {})
    assert capsys.readouterr().out == shown


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_lead_to_files(name):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", (ROOT / name).read_text("utf-8"))
    assert [target for target in targets if not (ROOT / target).is_file()] == []
