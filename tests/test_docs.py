"""The code that the manual shows runs, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)


def run_python(page):
    namespace, code = {}, blocks(page, "python")
    assert code
    for block in code:
        exec(compile(block, page, "exec"), namespace)


def test_the_readme_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_python("README.md")
    assert capsys.readouterr().out == blocks("README.md", "text")[0]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "page",
    [
        "tutorial-cold-atoms",
        "tutorial-strong-fields",
        "python",
        "response",
        "gases",
        "hamiltonians",
        "molecules",
        "closed-orbitals",
        "many-bosons",
    ],
)
def test_a_page_runs_without_an_error_or_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_python(f"docs/{page}.md")


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    broken = []
    for target, anchor in re.findall(
        r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        if not path.exists() or (anchor and anchor not in anchors(path)):
            broken.append(f"{target}#{anchor}")
    assert broken == []
