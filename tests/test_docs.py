import re
import runpy
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_the_reference_pages_match_the_code():
    pages = runpy.run_path(str(ROOT / "docs/generate.py"))["PAGES"]
    stale = [name for name, page in pages.items() if (ROOT / "docs" / name).read_text(encoding="utf-8") != page()]
    assert stale == [], "run `make docs`"


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*/README.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))]
    assert len(links) > 20
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
