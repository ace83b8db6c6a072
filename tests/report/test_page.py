"""The report, as a reader meets it in Chromium."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from malariacube.report.page import page_html, report_html
from malariacube.report.scales import EVIDENCE_COLOURS, NOBODY, SEQUENTIAL, ZERO
from malariacube.report.section import Picture, Section
from malariacube.report.viewer import units as packing
from malariacube.store.gate import HELD
from support import metric
from support.browser import numbers
from support.published import NAMES, TITLE, published


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return published(tmp_path_factory)


def test_the_map_shows_the_cubes_values_where_they_belong(read, release):
    reader, (lon, lat) = read(), (10.52, 0.77)
    cube = release.cube.sel(lon=lon, lat=lat, method="nearest")
    now, before = cube.sel(year=2021), cube.sel(year=2019)
    assert reader.pixel(lon, lat) == pytest.approx(1000 * now["pf_incidence"].item(), rel=0.06)
    ticks = numbers(" ".join(reader.page.locator(".ramp i").all_inner_texts()))
    swatch = reader.page.locator(".ramp i").nth(int(np.searchsorted(ticks, 1000 * now["pf_incidence"].item())))
    assert reader.colour(lon, lat) in swatch.get_attribute("style")

    reader.choose(show="change")
    change = (now["pf_incidence"] / before["pf_incidence"]).item()
    assert 1 + reader.pixel(lon, lat) / 100 == pytest.approx(change, rel=0.07)
    reader.choose(show="width")
    width = ((now["pf_incidence_upper"] - now["pf_incidence_lower"]) / now["pf_incidence"]).item()
    assert reader.pixel(lon, lat) / 100 == pytest.approx(width, abs=0.1)
    reader.choose(species="pv", metric="prevalence", year=2019, show="upper")
    assert reader.pixel(lon, lat) == pytest.approx(100 * before["pv_prevalence_upper"].item(), rel=0.06)
    assert reader.page.inner_text("#map-title") == "P. vivax: Prevalence, 2019, upper 95% bound"
    reader.choose(species="pf", metric="incidence_above_0p02")
    assert reader.pixel(lon, lat) == pytest.approx(100 * before["pf_incidence_above_0p02"].item(), abs=1)


def test_zero_no_people_and_no_data_look_different(read):
    reader = read()
    reader.choose(species="pv")
    places = [(10.15, 0.15), (10.0625, 0.9375), (11.97, 0.05)]
    assert [reader.colour(*place) for place in places] == [ZERO, NOBODY, None]
    assert reader.colour(11.52, 0.52) in SEQUENTIAL
    reader.choose(layer="units")
    assert (reader.colour(10.15, 0.15), reader.colour(10.85, 0.15)) == (ZERO, None)


def test_the_sequential_colours_darken_at_every_step():
    luminance = np.array([to_rgb(colour) for colour in SEQUENTIAL]) ** 2.2 @ [0.2126, 0.7152, 0.0722]
    assert (np.diff(116 * np.cbrt(luminance)) < -6).all()


def test_a_click_gives_the_units_series_also_after_zooming(read, release):
    reader = read()
    reader.choose(metric="cases")
    reader.page.click("#map", position=reader.position(11.5, 0.15))
    reader.settle()
    expected = metric(release, "cases", species="pf").loc["B7", ["year", "value", "lower", "upper"]]
    shown = list(map(numbers, reader.page.locator("#unit circle title").all_text_contents()))
    np.testing.assert_allclose(shown, expected, atol=0.51)
    assert "under no official total" in reader.page.inner_text("#unit")

    reader.page.click("#zoom-in")
    reader.settle()
    reader.page.click("#map", position=reader.position(11.5, 0.4))  # which is now at 11.25°E
    reader.settle()
    assert reader.page.inner_text("#unit h3") == "B3"


def test_it_opens_with_the_total_its_change_and_what_the_intervals_cover(read, release):
    reader, total = read(), "kind == 'total' and species == 'all' and metric == 'cases'"
    card, bounds = reader.page.locator(".card").first, ["value", "lower", "upper"]
    value, lower, upper = release.summary.query(f"{total} and year == 2021")[bounds].iloc[0]
    assert f"All malaria cases, 2021\n{value:,.0f}\n95% interval {lower:,.0f} to {upper:,.0f}" in card.inner_text()
    ratios = release.table("summary_change").query(f"{total} and from_year == 2019")[bounds].iloc[0]
    shown, year, _, least, most, *_ = numbers(card.locator("p").first.inner_text())
    assert year == 2019 and [shown, least, most] == pytest.approx(list(100 * (ratios - 1)), abs=0.51)
    included, left_out = reader.page.locator("#intervals-section ul").all_inner_texts()
    assert "Poisson" in included and "never reported" in left_out and "population" in left_out


def test_it_maps_where_a_fall_is_probable(read, release):
    reader = read()
    reader.page.click("text=Where it fell or rose")
    reader.settle()
    assert reader.page.inner_text("#map-title") == "P. falciparum: Incidence, change from 2019 to 2021"
    change = release.table("change").query("unit_id == 'A7' and species == 'pf' and metric == 'incidence'").iloc[0]
    tip = reader.tip(10.5, 0.15)
    assert change["probability_of_fall"] == 1 and "fall, over 90% probable" in tip
    assert numbers(tip)[-2:] == pytest.approx([100 * (change[end] - 1) for end in ("lower", "upper")], abs=0.51)
    swatch = reader.page.locator(".keys span", has_text="Fall, at least 95%").locator("i")
    assert reader.colour(10.5, 0.15) in swatch.get_attribute("style")
    reader.choose(species="pv")
    assert reader.colour(10.15, 0.15) == ZERO


def test_it_maps_what_the_estimates_rest_on(read):
    reader = read()
    reader.page.click("#views >> text=What it rests on")
    reader.settle()
    assert "Here: Local counts" in reader.tip(10.5, 0.5)
    assert reader.tip(11.5, 0.5).count("Local data of other years") == 2, "both the unit and the pixel"
    assert reader.colour(10.5, 0.5) == EVIDENCE_COLOURS[4] and reader.colour(11.5, 0.5) == EVIDENCE_COLOURS[2]
    assert "National total only" in reader.page.inner_text("#legend")


def test_it_zooms_to_a_country_and_lists_its_units(read):
    reader = read(viewport={"width": 400, "height": 900})
    reader.choose(place=1)
    assert sorted(reader.column("Unit")) == [f"B{district}" for district in range(9)]
    assert reader.page.inner_text("#unit h3") == "B" and reader.tip(11, 0.5).startswith("B4")


@pytest.mark.parametrize(("share", "shown"), [(0.009, False), (0.02, True)])
def test_only_people_in_gaps_raise_an_alarm_and_only_above_one_per_cent(release, share, shown):
    people = metric(release, "population", level=0, species="pf", year=2021)["value"].sum()
    in_gaps = people * share / (1 - share)
    counts = {"people_in_holes": in_gaps, "people_outside_units": in_gaps + 38.1e6}
    page = report_html(type(release)(release.url, release.manifest.model_copy(update={"counts": counts})), [])
    top, rest = page.split('id="explorer"')
    assert (f"{share:.1%} of those within" in top) == shown and "38.1 million" not in top
    assert "38.1 million people beyond" in rest and f"{in_gaps:,.0f} people live in gaps" in rest


def test_the_table_sorts_and_searches(read, release):
    reader, rows = read(), metric(release, "incidence", species="pf", year=2021, level=1)
    reader.page.click("#more")
    reader.settle()
    assert reader.column("Unit") == rows.sort_values("value", ascending=False)["name"].to_list()
    expected = 1000 * rows.sort_values("value", ascending=False)["lower"]
    assert numbers(" ".join(reader.column("Lower bound"))) == pytest.approx(expected.to_list(), rel=5e-3)
    for _ in range(2):
        reader.page.click("#sort-cases")
        reader.settle()
    cases = metric(release, "cases", species="pf", year=2021, level=1)["value"].sort_values()
    assert numbers(" ".join(reader.column("Cases"))) == pytest.approx(cases.to_list(), abs=0.51)
    reader.page.fill("#search", "cote d'ete")
    reader.settle()
    assert reader.column("Unit") == [NAMES["A4"]]


def test_the_search_finds_units_of_every_level(read, release):
    reader = read()
    reader.choose(level=0)
    reader.page.fill("#search", "b")
    reader.settle()
    rows = metric(release, "cases", species="pf", year=2021)
    expected = rows["value"][reader.column("Unit")]
    assert {"B", "B4"} <= set(expected.index) and set(reader.column("Level")) == {"0", "1"}
    assert numbers(" ".join(reader.column("Cases"))) == pytest.approx(expected.to_list(), abs=0.51)
    reader.page.click("#ranking >> text=B4")
    reader.settle()
    assert reader.page.inner_text("#unit h3") == "B4" and reader.page.input_value("#level") == "1"


def test_the_address_brings_another_reader_to_the_same_view(read):
    def seen(reader):
        texts = [reader.page.inner_text(part) for part in ("#map-title", "#unit", "#ranking", "#legend")]
        return texts, reader.tip(10.6, 0.6)

    sender = read()
    plain = seen(sender)
    sender.choose(species="pv", metric="prevalence", year=2020, show="change", since=2019, layer="units", place=1)
    sender.page.click("#map", position=sender.position(11.2, 0.3))
    sender.page.click("#zoom-in")
    sender.settle()
    view = sender.page.evaluate("location.hash")
    assert seen(read(view=view)) == seen(sender) != plain
    mangled = read(view="#metric=nonsense&year=1066&view=a_b&unit=<b>")
    assert seen(mangled) == plain
    mangled.page.evaluate("view => { location.hash = view }", view)
    mangled.page.wait_for_selector("#map-title:has-text('P. vivax')")


def test_the_map_saves_as_a_picture_with_its_title_and_legend(read):
    reader = read()
    reader.page.evaluate("""() => {
        const { prototype } = CanvasRenderingContext2D, write = prototype.fillText;
        window.written = [];
        prototype.fillText = function (text, ...place) { written.push(text); write.call(this, text, ...place); };
    }""")
    with reader.page.expect_download() as saving:
        reader.page.click("#save")
    assert saving.value.suggested_filename == "P-falciparum-Incidence-2021.png"
    ticks = reader.page.locator(".ramp span").all_inner_texts()
    words = {TITLE, "P. falciparum: Incidence, 2021", "Cases per 1,000 people a year", "No data", *ticks}
    assert words <= set(reader.page.evaluate("written"))
    pixels = np.rint(255 * imread(saving.value.path(), format="png")[..., :3]).astype(int) @ [65536, 256, 1]
    map_part, legend_part = pixels[: len(pixels) // 2], pixels[-len(pixels) // 4 :]
    assert (map_part == int(reader.colour(10.52, 0.77)[1:], 16)).sum() > 1000
    assert all((legend_part == int(colour[1:], 16)).sum() > 500 for colour in (SEQUENTIAL[0], SEQUENTIAL[-1], ZERO))


def test_the_keyboard_moves_the_map_and_the_tooltip_keeps_up(read, release):
    reader = read()
    reader.page.locator("#frame").scroll_into_view_if_needed()
    reader.page.focus("#year")
    before = reader.tip(10.52, 0.77)
    reader.page.keyboard.press("Home")
    reader.page.wait_for_selector("#map-title:has-text('2019')")
    then = release.cube["pf_incidence"].sel(lon=10.52, lat=0.77, year=2019, method="nearest").item()
    tip = reader.page.inner_text("#tip")
    assert tip != before and numbers(tip.split("Here")[1])[0] == pytest.approx(1000 * then, rel=0.06)

    reader.page.locator("#map").evaluate("map => map.focus({ preventScroll: true })")
    for key in ("+", *["ArrowRight"] * 5):
        reader.page.keyboard.press(key)
    reader.settle()
    assert reader.page.inner_text("#tip").startswith("B")
    reader.page.keyboard.press("Enter")
    reader.settle()
    assert reader.page.inner_text("#unit h3") in ("B3", "B4")


def test_it_opens_with_the_gates_verdict_and_says_that_few_replicates_are_rough(release):
    def top(replicates, warnings):
        changes = {"settings": release.manifest.settings | {"replicates": replicates}, "warnings": warnings}
        changed = type(release)(release.url, release.manifest.model_copy(update=changes))
        return report_html(changed, []).split("<main>")[1].split('id="explorer"')[0]

    held = top(20, [HELD + "Units <i> have vanished."])
    assert held.index("gate held this release back") < held.index("&lt;i&gt; have vanished") < held.index("card")
    assert "rough, as they rest on only 20 replicates" in held and "really one of 90%" in held
    passed = top(100, ["Odd."])
    assert "gate" not in passed and "rough" not in passed


def test_users_text_stays_text(read):
    reader = read()
    for unit, lon in (("A0", 10.2), ("A2", 10.8)):
        assert reader.tip(lon, 0.8).startswith(NAMES[unit])
        reader.page.click("#map", position=reader.position(lon, 0.8))
        reader.settle()
        assert reader.page.inner_text("#unit h3") == NAMES[unit]
    assert reader.page.title() == reader.page.inner_text("h1") == TITLE
    assert reader.page.locator("img, b").count() == 0


def test_it_fits_a_phone_and_prints(read):
    reader = read(viewport={"width": 360, "height": 700}, has_touch=True, is_mobile=True)
    reader.page.tap("#map", position=reader.position(11.5, 0.5))
    reader.settle()
    assert reader.page.inner_text("#unit h3") == "B4"
    boxes = reader.page.locator("#ranking :is(td, th):visible").evaluate_all(
        "cells => cells.map((cell) => cell.getBoundingClientRect().right)"
    )
    assert len(boxes) > 60 and max(boxes) <= 360, "every figure shows without scrolling sideways"
    reader.page.tap("#sort-cases")
    reader.settle()
    assert reader.page.locator("#sort-cases").bounding_box()["height"] >= 40
    cases = numbers(" ".join(reader.column("Cases")))
    assert cases == sorted(cases, reverse=True)
    assert reader.page.pdf(format="A4").startswith(b"%PDF")
    assert reader.page.locator("details:not([open])").count() == 0
    assert reader.page.evaluate("document.documentElement.scrollWidth") <= 360
    reader.page.emulate_media(media="print")
    assert reader.page.is_visible("#map") and not reader.page.is_visible(".controls")


def squeezed(release, words, folder, start):
    """The report under the first of ever smaller limits at which it says the words."""
    for limit in range(start, 102_000, -5_000):
        page = report_html(release, [], limit=limit).encode()
        assert len(page) <= limit
        if re.search(words, page.decode()):
            (folder / "small.html").write_bytes(page)
            return folder / "small.html"
    raise AssertionError(f"no page says {words}")


def test_a_page_without_room_coarsens_its_pixels_and_says_so(read, release, tmp_path):
    words = r"([248]) pixels for incidence, prevalence in earlier years"
    reader = read(squeezed(release, words, tmp_path, 195_000))
    side = int(re.search(words, reader.page.inner_text("#about-this-page-section"))[1])
    reader.choose(year=2019)
    block = release.cube.sel(year=2019).isel(lat=slice(side), lon=slice(24, 24 + side))
    mean = block["pf_incidence"].weighted(block["population"]).mean().item()
    assert reader.pixel(11.02, 0.98) == pytest.approx(1000 * mean, rel=0.06)
    assert "Coarsened" in reader.page.inner_text("#map-note")
    reader.choose(show="lower")
    assert "no room" in reader.page.inner_text("#map-note")


def test_a_page_without_room_rounds_its_units_and_says_so(read, release, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "_FEW", 5)
    reader = read(squeezed(release, "level 1 are rounded to three digits", tmp_path, 130_000))
    expected = metric(release, "population", species="pf", year=2021).set_index("name")["value"]
    shown = numbers(" ".join(reader.column("Population")))
    assert shown == [float(f"{people:.3g}") for people in expected[reader.column("Unit")]]


def test_the_report_holds_the_manifest_and_the_sections_but_no_folder(release):
    folder = str(Path(release.url).parents[2])
    changes = {"warnings": [f"{folder}/cases.csv: <b>odd</b>"], "assumptions": ["Care-seeking is 0.6."]}
    changed = type(release)(release.url, release.manifest.model_copy(update=changes))
    html = report_html(changed, [Section("Validation", ["Held out."], tables=[pd.DataFrame({"score": [0.8765]})])])
    total = metric(release, "cases", level=0, species="pf", year=2021)["value"].sum()
    texts = ["cases.csv: &lt;b&gt;odd", "Care-seeking is 0.6.", "Held out.", "0.876", "people in remainders"]
    texts += ["slope of rain", *release.manifest.inputs.values(), f"{total:,.0f}", "really one of 82%"]
    assert [text for text in texts if text not in html] == [] and folder not in html


def test_huge_sections_cannot_break_the_limit(release):
    table = pd.DataFrame({"text": ["x" * 1500] * 2000})
    sections = [
        Section(f"Part {n}", ["word " * 999] * 300, [Picture("Big", bytes(200_000))], [table]) for n in range(9)
    ]
    html = report_html(release, sections, limit=1_000_000)
    assert len(html.encode()) <= 1_000_000
    assert "of 2000 rows are shown" in html and "1 more pictures are left out" in html


def test_a_page_of_sections_escapes_all_and_has_no_script():
    text = NAMES["A0"]
    html = page_html(text, text, [Section(text, [text], [Picture(text, b"")], [pd.DataFrame({text: [text, None]})])])
    assert "<script" not in html and html.count("&lt;script&gt;") >= 9
