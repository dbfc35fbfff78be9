"""The code in the manual and in docstrings runs, and the reference is complete."""

import doctest
import importlib
import re
import subprocess
import sys

import pytest
from support import ROOT

from bstc_sklearn import __version__

BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The manual's code need only run, so its chains stop at 10 draws.
STOP_EARLY = (
    "from bstc_sklearn._bstc.core.running.allowance import _LIMITS;"
    "_LIMITS.update(dict.fromkeys(_LIMITS, (0, 10, 10)));"
)
PUBLIC_MODULES = [
    "bstc_sklearn",
    "bstc_sklearn.base",
    "bstc_sklearn.bayesian",
    "bstc_sklearn.datasets",
    "bstc_sklearn.panel",
    "bstc_sklearn.partitions",
    "bstc_sklearn.plots",
    "competitors",
    "competitors.wrapping",
    "evaluation",
]


def code_of(page):
    """Join a page's Python blocks, each on its own line numbers so that tracebacks point there."""
    text, code = page.read_text(encoding="utf-8"), ""
    for block in BLOCK.finditer(text):
        code += "\n" * (text.count("\n", 0, block.start(1)) - code.count("\n")) + block[1]
    return code


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    code = STOP_EARLY + re.sub(r"n_draws=\d+", "n_draws=10", code_of(page))
    command = [sys.executable, "-c", code]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_the_reference_lists_every_public_name(module):
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    section = reference.partition(f"currentmodule:: {module}\n")[2].partition("currentmodule")[0]
    assert set(importlib.import_module(module).__all__) - {"__version__"} <= set(section.split())


def modules_with_examples():
    for package in ("bstc_sklearn", "competitors", "evaluation"):
        for path in sorted((ROOT / package).rglob("*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                yield ".".join(path.relative_to(ROOT).with_suffix("").parts)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_the_examples_in_docstrings_give_what_they_show(module):
    results = doctest.testmod(importlib.import_module(module))
    assert results.attempted and not results.failed


def test_the_changelog_and_the_citation_have_the_version():
    assert f"## {__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
