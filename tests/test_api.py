"""The public names are promises, and the manual's examples run."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import stixpetsc as sp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_manual_lists_every_public_name():
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in sp.__all__ if not re.search(rf"`{name}\b|sp\.{name}\b", manual)] == []


def test_importing_and_describing_a_case_start_neither_mpi_nor_petsc():
    script = (
        "import sys, stixpetsc as sp; sp.load_case('examples/case_a.toml'); sp.solve; sp.design; sp.plot;"
        "print([name for name in sys.modules if name.startswith(('mpi4py', 'petsc4py'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True, timeout=60).strip() == "[]"


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_examples_print_what_the_page_shows(page, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    code = "".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL))
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), (target, anchor)
