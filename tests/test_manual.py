"""pytest runs the pages as doctests. These tests find examples that it would miss."""

import doctest
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "doc").rglob("*.md"))]
# A block in any other language, or in none, is taken for Python.
NOT_PYTHON = {"sh", "r", "c", "cython", "diff", "text", "{toctree}"}
BLOCK = re.compile(r"^ *(`{3,}|~{3,}) *(\S*)[^\n]*\n(.*?)^ *\1$", re.M | re.S)


def unrun_blocks(page):
    """The first line of each Python block that holds code which doctest leaves out."""
    found = []
    for _, language, block in BLOCK.findall(page):
        if language in NOT_PYTHON:
            continue
        parts = doctest.DocTestParser().parse(block)
        # Text that is neither an example nor its output is prose to doctest.
        if any(
            part.strip() if isinstance(part, str) else part.options.get(doctest.SKIP)
            for part in parts
        ):
            found.append(block.strip().splitlines()[0])
    return found


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.relative_to(ROOT).as_posix())
def test_every_python_block_is_a_doctest(page):
    assert unrun_blocks(page.read_text(encoding="utf-8")) == []


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ("```python\n>>> 1 + 1\n2\n\n```", []),
        ("```sh\nmake test\n```", []),
        ("```python\nx = 1\n```", ["x = 1"]),
        ("```\nx = 1\n```", ["x = 1"]),
        ("- Item\n\n  ```py\n  x = 1\n  ```", ["x = 1"]),
        ("```python\n>>> x = 1\n\ny = 2\n```", [">>> x = 1"]),
        ("```python\n>>> f()  # doctest: +SKIP\n\n```", [">>> f()  # doctest: +SKIP"]),
    ],
)
def test_blocks_that_would_not_run_are_found(block, expected):
    assert unrun_blocks(f"Some text.\n\n{block}\n") == expected


def test_pytest_collects_every_page_with_an_example(pytestconfig):
    patterns = pytestconfig.getini("testpaths")
    paths = [path for pattern in patterns for path in ROOT.glob(pattern)]
    missed = [
        page.relative_to(ROOT).as_posix()
        for page in PAGES
        if ">>>" in page.read_text(encoding="utf-8")
        and not any(map(page.is_relative_to, paths))
    ]
    assert missed == []
    assert "*.md" in pytestconfig.getoption("doctestglob")
