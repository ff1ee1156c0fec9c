"""The manual's links, and the places where programs and tests name its pages."""

import re

import pytest
from rig import ROOT

PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/**/*.md")),
    ROOT / "pktgen-scripts/README.md",
]
SOURCES = "common config controlplane dataplane debian docs/man packaging tests tools".split()


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.S | re.M)


def anchors(page):
    """As GitHub makes them. It numbers a heading that is repeated, and no link may rely on that."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    names = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {name for name in names if names.count(name) == 1}


def links(page, text):
    """(as written, file, anchor), for each relative link."""
    for written in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", text):
        path, _, anchor = written.partition("#")
        yield written, (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    broken = [
        written
        for written, file, anchor in links(page, prose(page))
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    readme = ROOT / "README.md"
    table = prose(readme).split("\n## Manual\n")[1]
    assert set(PAGES) - {file for _, file, _ in links(readme, table)} == {readme}


def test_the_pages_that_the_sources_name_exist():
    named = {
        (name, str(file.relative_to(ROOT)))
        for folder in SOURCES
        for file in (ROOT / folder).rglob("*")
        if file.suffix in {".c", ".h", ".py", ".lua", ".scdoc", ".yml", ".json", ".in"}
        for name in re.findall(r"\b(?:docs|doc/braid)/([\w/-]+\.md)", file.read_text("latin-1"))
    }
    assert named
    assert [(name, file) for name, file in named if not (ROOT / "docs" / name).exists()] == []
