"""What each source gives, against the data that its stand-in holds."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import malariacube
from malariacube import InputError
from malariacube.sources.regions import tied_to_units
from support.sources import settings_naming

LEVELS = [{"path": f"geoboundaries://MOZ/ADM{level}"} for level in (0, 1)]


def fetched_table(tmp_path, source, **blocks):
    return pd.read_csv(malariacube.fetch(settings_naming(tmp_path, source, **blocks)).paths[source])


def test_every_page_of_whos_estimates_is_read(publishers, tmp_path):
    table = fetched_table(tmp_path, "who://MOZ/estimated_cases").set_index("year")
    assert len(publishers.requests) == 3 and list(table.index) == list(range(2000, 2024))
    assert table.loc[2023].tolist() == ["MOZ", 9_256_415, 7_225_000, 11_730_000]


def test_whos_reports_and_species(publishers, tmp_path):
    species = fetched_table(tmp_path, "who://PER,MOZ/species").set_index(["unit_id", "year"])
    assert species.loc["PER", 2016].tolist() == [15_319, 41_287]
    assert species.loc["MOZ", "pv"].isna().all()
    confirmed = fetched_table(tmp_path, "who://LBR/confirmed_cases?unit=Liberia").set_index(["unit_id", "year"])
    assert confirmed.loc[("Liberia", 2007), "cases"] == 492_272


def test_every_page_of_survey_points_is_read(publishers, tmp_path):
    table = fetched_table(tmp_path, "map://MOZ/surveys")
    published = publishers.holdings.sites.query("country_id == 'MOZ'")
    assert (len(table), table["positive"].sum()) == (159, pytest.approx(published["positive"].sum()))


def test_surveys_that_cannot_be_used_are_counted(publishers, tmp_path, monkeypatch):
    sites = publishers.holdings.sites.query("country_id == 'MOZ'").copy()
    sites.loc[sites.index[:3], ["lat", "positive"]] = np.nan
    sites.loc[sites.index[2:4], "method"] = "PCR"
    monkeypatch.setattr(publishers.holdings, "sites", sites)
    withheld, other_method = malariacube.fetch(settings_naming(tmp_path, "map://MOZ/surveys")).warnings
    assert "has 3 surveys whose place" in withheld and "has 1 surveys by neither" in other_method


def test_survey_regions_become_the_runs_provinces(publishers, tmp_path):
    names = publishers.holdings.boundaries["MOZ", 1]["name"]
    for source, column, year, expected in (
        ("prevalence", "prevalence", 2015, 0.66),
        ("care_seeking", "seek_any", 2018, 0.513),
    ):
        table = fetched_table(tmp_path, f"dhs://MOZ/{source}", units=LEVELS).query(f"year == {year}")
        by_name = table.set_index(table["unit_id"].str[-2:].astype(int).map(names))
        assert by_name.loc["Nampula", column] == expected
        assert len(by_name) == 10 and by_name["examined"].notna().all() and set(by_name["level"]) == {1}


def test_national_care_seeking_and_the_regions_outlines(publishers, tmp_path):
    assert fetched_table(tmp_path, "dhs://MOZ/care_seeking?by=country")["unit_id"].tolist() == ["MOZ"]
    table = fetched_table(tmp_path, "dhs://MOZ/prevalence?surveys=MZ2011DHS", units=[{"path": "dhs://MOZ/regions"}])
    assert len(table) == 22 and table["unit_id"].str.startswith("MZAIS2015").all()


def test_a_zone_is_dropped_beside_its_parts_and_shared_without_them():
    west, east, far = shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1), shapely.box(5, 5, 6, 6)
    units = gpd.GeoDataFrame({"unit_id": ["W", "E"], "level": 1}, geometry=[west, east])
    about = {"unit_id": ["zone", "west", "east", "old zone", "abroad"], "survey": [*["new"] * 3, "old", "old"]}
    regions = gpd.GeoDataFrame(about | {"name": about["unit_id"]}, geometry=[west | east, west, east, west | east, far])
    rows = {"unit_id": about["unit_id"], "year": [2020] * 3 + [2010] * 2, "prevalence": [0.2, 0.1, 0.3, 0.4, 0.5]}
    warnings = []
    tied = tied_to_units(pd.DataFrame(rows).assign(examined=100.0), regions, units, warnings)
    expected = [["E", 2010, 0.4, 50], ["E", 2020, 0.3, 100], ["W", 2010, 0.4, 50], ["W", 2020, 0.1, 100]]
    assert tied[["unit_id", "year", "prevalence", "examined"]].to_numpy().tolist() == expected
    assert "abroad (old)" in warnings[0] and "old zone (old)" in warnings[1]


def test_yearly_rasters_come_for_the_years_that_exist(publishers, tmp_path):
    blocks = {"years": [2014, 2022], "population": {"path": "worldpop://MOZ/population", "years": [2014, 2022]}}
    rain = {"path": "chirps://rain", "years": [2015]}
    fetched = malariacube.fetch(settings_naming(tmp_path, "map://MOZ/nets", rain, **blocks))
    with rasterio.open(fetched.settings.population.path.format(year=2022)) as people:
        assert people.read(masked=True).sum(dtype=float) == pytest.approx(32_656_246)
    nets, rain = fetched.settings.covariates.values()
    assert (nets.years, nets.band, rain.nodata) == (tuple(range(2014, 2021)), 1, -9999)
    assert fetched.records[1].version == "Interventions__202406_Africa_Insecticide_Treated_Net_Use"
    assert "joins the series wpicuadj1km" in fetched.warnings[0] and "nothing for 2021, 2022" in fetched.warnings[1]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("who://MOZ/death", "as in who://ISO3/deaths"),
        ("who://deaths", "as in who://ISO3/deaths"),
        ("who://MZO/deaths", "The nearest is MOZ"),
        ("geoboundaries://MOZ/ADM1?simple=true", "Its options are simplified"),
        ("geoboundaries://MOZ/ADM1?simplified=yes", "Choose from false, true"),
        ("dhis2://analytics?level=3", "names no data element"),
        ("dhis2://analytics?level=3&cases=Malaria", "is not a DHIS2 id"),
        ("dhis2://units", "needs a `level`"),
    ],
)
def test_a_slip_in_a_source_is_explained_before_any_request(publishers, tmp_path, source, words):
    with pytest.raises(InputError, match=words):
        malariacube.fetch(settings_naming(tmp_path, source))
    assert publishers.requests == []
