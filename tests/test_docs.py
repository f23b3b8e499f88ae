"""The README and docs/ hang together, and the pages for use stay short."""

import re
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

ROOT = Path(__file__).resolve().parent.parent
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))
MAX_WORDS_FOR_USE = 10_000


def prose(page):
    """The page without its fenced code, where a `#` is no heading."""
    text = page.read_text(encoding="utf-8")
    return re.sub(r"^ *```.*?^ *```", "", text, flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub names headings: a repeated one gets -1, -2 and so on."""
    found, seen = set(), Counter()
    for heading in re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE):
        words = re.sub(r"\]\([^)]*\)", "", heading).strip().lower()
        name = re.sub(r"[^\w\- ]", "", words).replace(" ", "-")
        found.add(f"{name}-{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return found


def relative_links(page):
    """Each as it is written, with the file that it names and its anchor."""
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for link in re.findall(r"\]\(([^)\s]+)", text):
        parts = urlsplit(link)
        if not parts.scheme:
            target = (page.parent / unquote(parts.path)).resolve() if parts.path else page
            yield link, target, parts.fragment


def broken_links(page):
    broken = []
    for link, target, anchor in relative_links(page):
        has_headings = target.suffix == ".md"
        if not target.exists() or (anchor and has_headings and anchor not in anchors(target)):
            broken.append(link)
    return broken


def test_every_relative_link_and_anchor_resolves():
    broken = [
        f"{page.relative_to(ROOT)}: {link}"
        for page in (README, *PAGES)
        for link in broken_links(page)
    ]
    assert not broken, "\n".join(broken)


def test_a_missing_file_or_heading_is_a_broken_link(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# `mbmap why`, twice\n## `mbmap why`, twice\n```sh\n# comment\n[a](in-code.md)\n```\n"
        "[a](#mbmap-why-twice) [`b`](page.md#mbmap-why-twice-1) [c](https://example.org/x.md)\n"
        "[d](#comment) ![e](gone.svg) [f](page.md#gone)\n"
    )
    assert broken_links(page) == ["#comment", "gone.svg", "page.md#gone"]


def test_the_readme_lists_every_page():
    rows = re.findall(r"^\| \[[^\]]+\]\((docs/[^)#]+)\)", prose(README), flags=re.MULTILINE)
    assert set(rows) == {page.relative_to(ROOT).as_posix() for page in PAGES}


def test_the_pages_for_use_stay_short():
    words = {
        page.name: len(page.read_text(encoding="utf-8").split())
        for page in (ROOT / "docs" / "use").rglob("*.md")
    }
    assert 0 < sum(words.values()) < MAX_WORDS_FOR_USE, words


def test_every_file_that_the_architecture_page_names_is_there():
    names = re.findall(r"`([\w/]+(?:\.py|/))`", prose(ROOT / "docs/reference/architecture.md"))
    packages = "core", "agent", "coordinator", "setup", "lab", "cli"
    paths = {path for package in packages for path in (ROOT / package).rglob("*")}
    missing = {name for name in names if not any(path.match(name) for path in paths)}
    assert (len(names) > 100, missing) == (True, {"benchmarks/"})
