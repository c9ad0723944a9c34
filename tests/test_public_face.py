"""What a newcomer meets first: the README and the public names."""

import inspect
import re
from pathlib import Path

import pytest

import shrinkage_lessons as sl
from shrinkage_lessons import classroom, plots

ROOT = Path(__file__).parent.parent


def public(module):
    own = (n for n, v in vars(module).items() if inspect.getmodule(v) is module)
    for name in getattr(module, "__all__", [n for n in own if n[0] != "_"]):
        member = getattr(module, name)
        if inspect.ismodule(member):
            yield from public(member)
        elif inspect.isfunction(member):
            yield member
        elif inspect.isclass(member):
            methods = inspect.getmembers(member, inspect.isfunction)
            yield from (method for called, method in methods if called[0] != "_")


@pytest.mark.parametrize(
    "function",
    [
        function
        for module in (sl, plots, classroom)
        for function in public(module)
        # With no arguments, there is only one way to call it.
        if set(inspect.signature(function).parameters) - {"self"}
    ],
    ids=lambda function: function.__qualname__,
)
def test_every_public_function_has_an_example_that_runs(function):
    examples = re.findall(r">>> (?!import|from).*", function.__doc__)
    assert [line for line in examples if "+SKIP" not in line]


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
