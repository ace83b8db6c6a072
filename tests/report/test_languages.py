"""The report and the workbook in each language."""

import base64
import importlib
import re
import sys
from pathlib import Path

import openpyxl
import pytest

import malariacube
from malariacube.report.language import language_of
from malariacube.report.stored import SECTIONS
from malariacube.schemas.errors import some
from support import cli
from support.district_plan import NAMES, STRATA, planned

TOOLS = Path(__file__).resolve().parents[2] / "tools"
TRANSLATED = ["fr", "pt", "es"]
ENGLISH = re.compile(
    r"\b(the|of|and|with|are|is|from|year|people|lower|upper|interval|under|ages|cases|deaths)\b", re.IGNORECASE
)


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return planned(tmp_path_factory)


@pytest.fixture(scope="module")
def catalogues():
    sys.path.insert(0, str(TOOLS))
    yield importlib.import_module("catalogues")
    sys.path.remove(str(TOOLS))


def test_no_catalogue_lacks_a_message_of_the_source(catalogues):
    source = catalogues.source_catalogue()
    assert source.get("{text}: rows {names} have a blank count, which is taken as unknown.")
    for code in TRANSLATED:
        lacking = catalogues.untranslated(source, catalogues.read_catalogue(code))
        assert not lacking, f"{code}.po lacks these. Run `make catalogues`, and translate them."


@pytest.mark.parametrize("code", TRANSLATED)
def test_each_translation_keeps_its_blanks_and_its_code_and_is_found_again(catalogues, code):
    values = {"text": "Ab1", "year": "2020", "names": "Ab1, Cd2", "n": "7", "month": "March", "phrase": "Ef3"}
    for entry in (entry for entry in catalogues.read_catalogue(code) if entry.id and entry.string and not entry.fuzzy):
        kept = [sorted(re.findall(r"`[^`]*`|\{\w+\}", text)) for text in (entry.id, entry.string)]
        assert kept[0] == kept[1], entry.id
        if not entry.context and entry.id != entry.string:
            english = re.sub(r"\{([a-z]+)\d*\}", lambda blank: values[blank[1]], entry.id)
            assert language_of(code).translate(english) != english, entry.id


def test_messages_are_found_through_variables_loops_and_helpers(catalogues, tmp_path):
    (tmp_path / "flows").mkdir()
    (tmp_path / "flows/new.py").write_text(
        "def review(findings, rows, share):\n"
        '    for what in ("late", "lost"):\n'
        '        tell(findings, f"{some(rows)} are {what}, at {share:.0%}")\n'
        '    raise InputError("No report shows this.")\n'
        "def tell(findings, cause):\n"
        '    findings.warn(f"{findings.path}: {cause}. Look again.")\n'
    )
    expected = {"{text}: {names} are late, at {n}.", "{text}: {names} are lost, at {n}.", "Look again."}
    assert set(catalogues.find_messages(tmp_path)) == expected


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("en", ["1,234,567.5", "12.5%", "38.1 million"]),
        ("fr", ["1\u202f234\u202f567,5", "12,5\xa0%", "38,1\xa0millions"]),
        ("pt", ["1\xa0234\xa0567,5", "12,5%", "38,1\xa0milhões"]),
        ("es", ["1.234.567,5", "12,5\xa0%", "38,1\xa0millones"]),
    ],
)
def test_each_language_has_its_own_numbers(code, expected):
    assert list(map(language_of(code).numbers, ["1,234,567.5", "12.5%", "38.1 million"])) == expected


@pytest.mark.parametrize("name", [*NAMES.values(), "Trinidad and Tobago", "High, Low", "May", "0.5, region 9", "{n}"])
def test_a_warning_is_translated_around_users_names_and_an_unknown_sentence_stays(name):
    slips = some([f"{name} in March 2020 (2,486, expected 10,772)"] * 3, 2, between="; ")
    warning = f"{name}.csv: some monthly pf counts look like slips: {slips}. It is 1.5 times new. Check them for slips."
    slip = f"{name} en marzo de 2020 (2.486, esperado 10.772)"
    assert language_of("es").translate(warning) == (
        f"{name}.csv: algunos recuentos mensuales de pf parecen errores de digitación: {slip}; {slip} y 1 más. "
        "It is 1.5 times new. Compruebe si hay errores de digitación."
    )
    translated = language_of("es").translate(
        f"Units {name}, {name} lie in no coarser unit, so they count towards none."
    )
    assert translated.startswith(f"Las unidades {name}, {name} no")


def pictures_words(page):
    sources = page.locator("img").evaluate_all("images => images.map((image) => image.src)")
    svgs = [base64.b64decode(source.split(",")[1]).decode() for source in sources]
    return {text.strip() for svg in svgs for text in re.findall(r">([^<]+)</text>", svg)}


@pytest.mark.parametrize(
    ("code", "title", "group", "figure"),
    [
        ("fr", "P. falciparum\xa0: Cas, 2021", "\u202f", "indécis"),
        ("pt", "P. falciparum: Casos, 2021", "\xa0", "indefinido"),
        ("es", "P. falciparum: Casos, 2021", ".", "Cobertura"),
    ],
)
def test_the_page_has_no_english_but_users_own_and_its_numbers_are_the_languages(
    read, release, tmp_path, code, title, group, figure
):
    path = malariacube.write_report(release, tmp_path / "page.html", language=code)
    reader = read(path, view="#metric=cases&unit=0:B", viewport={"width": 360, "height": 700})
    page = reader.page
    assert page.get_attribute("html", "lang") == code and page.text_content("#map-title") == title
    assert re.search("mod[eè]l[eo] de l", page.inner_text("footer"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    totals = release.units.query("metric == 'cases' and year == 2021 and level == 0").set_index("unit_id")["value"]
    assert page.text_content(".card strong") == f"{totals.sum():,.0f}".replace(",", group)
    assert f"{totals['B']:,.0f}".replace(",", group) in page.text_content("#unit table")

    page.click("#more")
    reader.settle()
    assert set(NAMES.values()) <= set(page.locator("#ranking td button").all_text_contents())
    assert set(STRATA) <= set(page.locator("[id^=strata] td").all_text_contents())
    assert page.locator("#interventions-section td").first.text_content() == "Coverage"
    assert "clinics in 1.5.csv" in (warnings := page.text_content("#warnings-section")) and "1,000.5" in warnings
    words = pictures_words(page)
    assert {*STRATA, figure} <= words
    assert page.locator("img").evaluate_all("images => images.every((image) => image.naturalWidth > 0)")

    stored = "code, #provenance-section table, #gather-checklist-section table, #fits-section table, script, style"
    page.locator(stored).evaluate_all("parts => parts.forEach((part) => part.remove())")
    texts = page.locator("h1, h2, h3, p, li, th, td, option, label, button, span, figcaption").all_text_contents()
    english = set()
    for text in {*texts, *words}:
        rest = re.sub("|".join(map(re.escape, [*NAMES.values(), *STRATA, "{year}"])), "", text)
        english |= {text} if ENGLISH.search(re.sub(r'\S+\.(csv|json)|\w+_\w+|"\w+"', "", rest)) else set()
    assert not english


def test_the_map_shows_and_names_the_facilities_and_can_hide_them(read):
    reader = read()
    assert "Year\nPost" in reader.tip(11.5, 0.5) and "Norte <b>" in reader.tip(10.1, 0.9)
    assert "Unidade sanitária" in reader.page.inner_text("#legend") and reader.colour(11.5, 0.5) == "#0a6ee0"
    reader.choose(facilities="hidden")
    assert "Post" not in reader.tip(11.5, 0.5) and reader.colour(11.5, 0.5) != "#0a6ee0"


def test_the_command_writes_the_report_again_outside_the_release_which_stays_english(release, tmp_path):
    assert cli("report", release.url, "--out", tmp_path / "again.html").returncode == 0
    own, again = (Path(path).read_text(encoding="utf-8") for path in (release.report, tmp_path / "again.html"))
    sections = re.compile(r'<section id="strata.*<section id="warnings', re.DOTALL)
    assert "Estratos de P. falciparum" in own and sections.search(own)[0] == sections.search(again)[0]
    assert any("have no coordinates" in warning for warning in release.manifest.warnings)
    assert malariacube.verify(release.url) == []
    for out, language, words in ((release.report, "fr", "inside the release"), (tmp_path / "a.html", "de", "en, fr")):
        with pytest.raises(malariacube.InputError, match=words):
            malariacube.write_report(release, out, language=language)


def test_the_report_of_a_release_without_its_sections_says_so(release, tmp_path):
    checksums = {name: record for name, record in release.manifest.checksums.items() if name != SECTIONS}
    settings = {name: value for name, value in release.manifest.settings.items() if name != "report"}
    older = type(release)(
        release.url, release.manifest.model_copy(update={"checksums": checksums, "settings": settings})
    )
    assert "too old to keep" in Path(malariacube.write_report(older, tmp_path / "a.html")).read_text(encoding="utf-8")


@pytest.mark.parametrize(("code", "stratum"), [(None, "Estrato"), ("fr", "Strate"), ("es", "Estrato")])
def test_the_workbook_has_the_same_figures_under_translated_headings(release, tmp_path, code, stratum):
    def sheets(language):
        path = malariacube.workbook(release, tmp_path / f"{language}.xlsx", language=language)
        return [list(sheet.values) for sheet in openpyxl.load_workbook(path)]

    (english_headings, *english_rows), _ = sheets("en")
    (headings, *rows), notes = sheets(code)
    assert headings[english_headings.index("Stratum")] == stratum and len(set(headings)) == len(headings)
    for english, row in zip(english_rows, rows, strict=True):
        kept = [place for place, cell in enumerate(english) if not isinstance(cell, str) or cell in STRATA or place < 3]
        assert [row[place] for place in kept] == [english[place] for place in kept]
    texts = [*headings, *(cell for row in notes + [row[-2:] for row in rows] for cell in row if cell)]
    assert not [text for text in texts if ENGLISH.search(re.sub(r"`.*?`|people$", "", text))]
    assert any(re.search("mod[eè]l[eo] de l", text) for text in texts)
