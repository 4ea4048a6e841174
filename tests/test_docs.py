"""The code in the README and the manual runs, and the manual lists every public name."""

import re
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import nuptial_bayes as nb

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}


@pytest.mark.parametrize("page", [name for name, code in PAGES.items() if code])
def test_a_page_runs_without_errors_or_unexplained_warnings(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    try:
        exec(compile(PAGES[page], page, "exec"), vars(module))
    finally:
        plt.close("all")


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: nuptial_bayes\.(\w+)$", (ROOT / "docs" / "api.md").read_text(), re.M)
    assert sorted(listed) == sorted(nb.__all__)
