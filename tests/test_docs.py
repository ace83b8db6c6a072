import re
import runpy
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
GENERATED = runpy.run_path(str(ROOT / "docs/generate.py"))["PAGES"]
MOST_WORDS = 36_000


def test_the_reference_pages_match_the_code():
    stale = [name for name, page in GENERATED.items() if (ROOT / "docs" / name).read_text(encoding="utf-8") != page()]
    assert stale == [], "run `make docs`"


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*/README.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))]
    assert len(links) > 20
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_written_pages_stay_short():
    """Words are counted as by `wc -w`, tables and code included."""
    written = set(ROOT.glob("docs/**/*.md")) - {ROOT / "docs" / name for name in GENERATED}
    words = {page.relative_to(ROOT).as_posix(): len(page.read_text(encoding="utf-8").split()) for page in written}
    assert sum(words.values()) <= MOST_WORDS, words


def test_the_files_that_the_pages_name_exist():
    """The architecture is left out, as its worked example adds files."""
    pages = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*/*.md")]
    pattern = r"(?<![\w/.])(?:malariacube|flows|tasks|schemas|tests|benchmarks|infra)/[\w/]+(?:\.py|/(?=`))"
    paths = [(page.name, path) for page in pages for path in re.findall(pattern, page.read_text(encoding="utf-8"))]
    assert len(paths) > 10
    assert [(page, path) for page, path in paths if not (ROOT / path).exists()] == []
