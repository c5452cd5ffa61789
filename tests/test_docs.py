"""Runs each page's Python blocks in order, in one namespace, in an empty folder.

`python -m tests.test_docs` draws the manual's pictures anew.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL, PICTURES = ROOT / "docs" / "tutorial.md", ROOT / "docs" / "pictures"
DRAWN_BY = {
    TUTORIAL: {"optimum.png", "trade_off.png"},
    ROOT / "docs" / "architecture.md": {"truss.png", "mast.png"},
}
# A comment above a block says what it needs: a cluster, or a package that `make packages` has.
BLOCK = re.compile(r"(?<! -->\n)^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
OUTPUT = re.compile(r"^```\n```text\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(\d+\.?\d*(?:e-\d+)?)")


def text_of(page):
    return page.read_text(encoding="utf-8")


def code_of(page):
    return "\n".join(BLOCK.findall(text_of(page)))


def run(page, folder):
    """What its code prints."""
    (folder / "page.py").write_text(code_of(page), encoding="utf-8")
    settings = {"MPLBACKEND": "agg", "OPENMDAO_REPORTS": "0", "PYTHONIOENCODING": "utf-8"}
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env=os.environ | settings | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_code_runs_and_gives_what_the_page_shows(page, tmp_path):
    printed, shown = run(page, tmp_path), "".join(OUTPUT.findall(text_of(page)))
    assert DRAWN_BY.get(page, set()) <= {path.name for path in tmp_path.iterdir()}
    if shown:
        ours, theirs = NUMBER.split(printed), NUMBER.split(shown)
        assert ours[::2] == theirs[::2]
        # The last digit may round either way, and the real pf is good to a few percent.
        expected = [pytest.approx(float(n), rel=0.05 if "e" in n else 0.02) for n in theirs[1::2]]
        assert list(map(float, ours[1::2])) == expected


def test_every_picture_is_drawn_by_a_page():
    assert {path.name for path in PICTURES.iterdir()} == set().union(*DRAWN_BY.values())


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors_of(target), f"{file}#{anchor}"


if __name__ == "__main__":
    for page, names in DRAWN_BY.items():
        with tempfile.TemporaryDirectory() as folder:
            run(page, Path(folder))
            for name in names:
                shutil.copy(Path(folder, name), PICTURES)
