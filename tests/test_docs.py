"""The manual's code runs, and its reference is complete."""

import importlib
import re
import subprocess
import sys

import pytest
from support import ROOT

BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC_MODULES = [
    "bstc_sklearn",
    "bstc_sklearn.base",
    "bstc_sklearn.bayesian",
    "bstc_sklearn.datasets",
    "bstc_sklearn.panel",
    "bstc_sklearn.partitions",
    "bstc_sklearn.plots",
    "competitors",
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
    command = [sys.executable, "-c", code_of(page)]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_the_reference_lists_every_public_name(module):
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    section = reference.partition(f"currentmodule:: {module}\n")[2].partition("currentmodule")[0]
    assert set(importlib.import_module(module).__all__) - {"__version__"} <= set(section.split())
