"""From a country's code to a release."""

import html
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import malariacube
from malariacube import InputError
from malariacube.flows.inputs import read_inputs
from malariacube.schemas.errors import Findings
from malariacube.schemas.sources import sources_in
from malariacube.sources.countries import all_countries
from malariacube.sources.publishers import query_of
from support import cli, metric, run_inline
from support.sources import QUICK

WORLD = Path(__file__).resolve().parents[2] / "examples/world/sources.toml"


def read(config, overrides):
    findings = Findings()
    inputs = read_inputs(malariacube.load_settings(config, overrides), findings)
    findings.stop_on_problems()
    return inputs


def test_mozambique_from_its_code_and_again_with_no_request(publishers, tmp_path):
    config = malariacube.init(tmp_path / "moz", country="moz")
    assert publishers.requests == []
    overrides = QUICK | {"years": [2015, 2015]}
    release = run_inline(config, overrides)
    assert malariacube.verify(release.url) == []
    for name, published in (("cases", 9_387_475), ("deaths", 21_866), ("population", 26_547_572)):
        assert metric(release, name).loc["MOZ", "value"] == pytest.approx(published, rel=0.01)

    page = html.unescape(Path(release.report).read_text(encoding="utf-8"))
    for words in ("Runfola et al.", "Fick and Hijmans", "CC BY-NC-SA 3.0 IGO", "WorldClim forbid redistribution"):
        assert words in page
    assert set(release.table("sources")["source"]) == set(sources_in(malariacube.load_settings(config)))

    publishers.reset()
    again = run_inline(config, overrides)
    assert publishers.requests == []
    for table in ("units.csv", "sources.csv"):
        assert again.manifest.checksums[table] == release.manifest.checksums[table]


@pytest.mark.slow
def test_the_two_commands_as_they_stand(publishers, tmp_path):
    for command in (["init", "moz", "--country", "MOZ"], ["run", "moz/run.toml"], ["verify", "moz/out"]):
        result = cli(*command, cwd=tmp_path)
        assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("code", ["MOZ", "BRA", "KOR", "NAM", "CIV", "ISL"])
def test_a_draft_is_sound_settings(tmp_path, code):
    settings = malariacube.load_settings(malariacube.init(tmp_path, country=code))
    assert settings.model.relapse_zone == all_countries()[code].relapse_zone
    assert set(settings.limits) == set(settings.species) and bool(settings.deaths) == ("pf" in settings.species)
    assert all(query_of(source, (), ()).codes == [code] for source in sources_in(settings))


def test_a_country_with_vivax_gets_its_zone_and_its_split(tmp_path):
    settings = malariacube.load_settings(malariacube.init(tmp_path, country="PNG"))
    assert (settings.species, settings.model.relapse_zone) == (("pf", "pv"), "melanesia")
    assert settings.cases.species_counts and settings.limits["pv"].duffy_negative


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("MZ", "MOZ"),
        ("MZO", "MOZ"),
        ("Mozambiqe", "MOZ"),
        ("TAN", "TZA"),
        ("DRC", "COD"),
        ("ZAM", "ZMB"),
        ("Niger", "NER"),
    ],
)
def test_a_wrong_code_gets_the_nearest(tmp_path, typed, meant):
    with pytest.raises(InputError, match=f"The nearest is {meant}"):
        malariacube.init(tmp_path / "new", country=typed)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(("has_counts", "has_boundaries"), [(True, True), (True, False), (False, True)])
def test_the_users_own_files_are_used_and_the_rest_is_fetched(publishers, tmp_path, has_counts, has_boundaries):
    folder = tmp_path / "moz"
    folder.mkdir()
    districts = publishers.holdings.districts
    if has_boundaries:
        districts.to_file(folder / "districts.gpkg")
    if has_counts:
        counts = {"District": districts["ADM2_PT"], "Year": 2019, "Cases": 1000}
        pd.DataFrame(counts).to_csv(folder / "counts.csv", index=False)
    inputs = read(malariacube.init(folder, country="MOZ"), {"years": [2019, 2019]})
    cases = inputs.cases[inputs.cases["year"] == 2019]["cases"]
    assert cases.sum() == (1000 * len(districts) if has_counts else 9_264_846)
    assert ("MZ1101" in set(inputs.units.table["unit_id"])) == has_boundaries
    assert bool(publishers["who"].requests) != has_counts
    levels = {re.search(r"ADM\d", request.path)[0] for request in publishers["geoboundaries"].requests}
    assert len(levels) == (0 if has_counts else 1) if has_boundaries else len(levels) == 3


def test_the_worlds_variant_reads_from_publishers_alone(publishers, tmp_path):
    config = shutil.copy(WORLD, tmp_path)
    named = list(sources_in(malariacube.load_settings(config)))
    assert all("://endemic/" in source for source in named)
    held = Path(config).read_text().replace("who://endemic", "who://MOZ,MWI").replace("map://endemic", "map://MOZ,MWI")
    Path(config).write_text(held)
    inputs = read(config, {"years": [2010, 2015], "population.years": [2010, 2015]})
    countries = inputs.units.table.query("level == 0")
    assert countries[["unit_id", "region"]].to_numpy().tolist() == [
        [code, "east_and_southern_africa"] for code in ("MOZ", "MWI")
    ]
    assert inputs.cases.query("year == 2015")["cases"].sum() == pytest.approx(
        publishers.holdings.estimates.query("Year == 2015")["Cases_Point"].sum()
    )
    assert all(path.startswith(str(tmp_path / ".downloads")) for path in inputs.checksums)
