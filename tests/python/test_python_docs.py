"""The tutorial, and every block of Python in the manual. A page's blocks run in order, as one script."""

import re
import runpy
import warnings

import matplotlib.pyplot as plt
import pytest
import rdsolve
from conftest import ROOT

BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))) if BLOCK.search(page.read_text())]


@pytest.fixture(autouse=True)
def reader(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    with warnings.catch_warnings():
        warnings.simplefilter("error", rdsolve.RunWarning)
        warnings.filterwarnings("ignore", ".*(non-GUI|non-interactive|Animation was deleted)")
        yield
        plt.close("all")


def test_the_tutorial_finds_the_wavelength_and_the_diffusivity(capsys):
    runpy.run_path(str(ROOT / "src" / "tutorials" / "patterns.py"))
    figures = dict(re.findall(r"^(\w+): (\S+)$", capsys.readouterr().out, re.MULTILINE))
    assert float(figures["wavelength"]) == pytest.approx(6.283, rel=0.03)
    assert [float(figures[name]) for name in ("diffusivity", "robust")] == pytest.approx([0.08, 0.08], rel=0.03)
    assert float(figures["deviation"]) < 0.05


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_python_of_a_page_runs(page):
    text, names = page.read_text(), {"__name__": "__main__"}
    for case in set(re.findall(r'"output/([\w-]+)', "".join(BLOCK.findall(text)))):  # as the command has left it
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rdsolve.solve(case, points=16, options={"ts_max_steps": 2}, output=f"output/{case}")
    for block in BLOCK.finditer(text):
        exec(compile("\n" * text.count("\n", 0, block.start(1)) + block[1], page, "exec"), names)
