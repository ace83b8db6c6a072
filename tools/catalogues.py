"""Bring the catalogues in malariacube/report/locales up to date with the source, and list what is left to translate.

A message that has changed keeps its old translation, marked `fuzzy`. It is shown in English until the mark is removed.
"""

import sys
from collections import defaultdict
from pathlib import Path

from babel.messages.catalog import Catalog
from babel.messages.extract import extract_from_file
from babel.messages.pofile import read_po, write_po
from messages import find_messages

from malariacube.report.language import SCRIPT, SENTENCE_END
from malariacube.schemas.page import LANGUAGES

ROOT = Path(__file__).resolve().parents[1]
REPORT = ROOT / "malariacube/report"
TRANSLATED = [code for code in LANGUAGES if code != "en"]
_HEADER = """\
# The messages of malariacube's report and workbook. A language model translated them.
# `make catalogues` brings this file up to date. malariacube/report/language.py explains the blanks."""


def source_catalogue() -> Catalog:
    """Every message that a report or a workbook can show."""
    places = defaultdict(set, {(text, None): paths for text, paths in find_messages(ROOT).items()})
    for line in (ROOT / "tools/terms.txt").read_text(encoding="utf-8").splitlines():
        if line and not line.startswith("#"):
            places[line, None].add("tools/terms.txt")
    for path in REPORT.glob("*.html"):
        for _, text, _, _ in extract_from_file("jinja2.ext:babel_extract", path):
            for sentence in SENTENCE_END.split(text):
                places[sentence, None].add(path.relative_to(ROOT).as_posix())
    for path in REPORT.glob("viewer/*.js"):
        for _, text, _, _ in extract_from_file("javascript", path, options={"parse_template_string": True}):
            places[text, SCRIPT].add(path.relative_to(ROOT).as_posix())
    catalogue = Catalog()
    for (text, context), paths in sorted(places.items(), key=lambda item: (min(item[1]), item[0][0])):
        catalogue.add(text, locations=[(path, 0) for path in sorted(paths)], context=context)
    return catalogue


def read_catalogue(code: str) -> Catalog:
    with (REPORT / f"locales/{code}.po").open("rb") as file:
        return read_po(file, locale=code)


def write_catalogue(code: str, catalogue: Catalog) -> None:
    catalogue.header_comment = _HEADER
    for message in catalogue:
        message.flags &= {"fuzzy"}  # Babel takes "95% interval" for a format
    with (REPORT / f"locales/{code}.po").open("wb") as file:
        write_po(file, catalogue, width=None, ignore_obsolete=True, include_lineno=False)


def untranslated(source: Catalog, catalogue: Catalog) -> list[str]:
    entries = [(message.id, catalogue.get(message.id, message.context)) for message in source if message.id]
    return [str(text) for text, entry in entries if not (entry and entry.string) or entry.fuzzy]


def main() -> int:
    source = source_catalogue()
    lacking = defaultdict(list)
    for code in TRANSLATED:
        catalogue = read_catalogue(code)
        catalogue.update(source, update_creation_date=False)
        write_catalogue(code, catalogue)
        for text in untranslated(source, catalogue):
            lacking[text].append(code)
    for text, codes in lacking.items():
        print(f"{' '.join(codes)}: {text}")
    print(f"{len(lacking)} of {len(source)} messages are left to translate, in {REPORT.relative_to(ROOT)}/locales.")
    return bool(lacking)


if __name__ == "__main__":
    sys.exit(main())
