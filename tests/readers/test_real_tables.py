"""Programmes' own tables are read as they were saved, by settings alone."""

import pandas as pd
import pytest

from malariacube.readers.boundaries.units import read_units
from malariacube.readers.tables.cases import read_cases
from malariacube.schemas.errors import Findings
from malariacube.schemas.settings import RunSettings

PF = {"constants": {"species": "pf"}}
KENYA = {"path": "subnational/kenya/gadm41_KEN_1.json", "id": "GID_1", "name": "NAME_1"}


@pytest.fixture
def world(data):
    return data / "world"


def yearly(world, units, path, years, **cases):
    files = {"units": [units | {"path": world / units["path"], "level": 1}], "cases": cases | {"path": world / path}}
    settings = RunSettings(
        name="real", store="out", years=years, species=["pf", "pv"], population="people.tif", **files
    )
    findings = Findings()
    table = read_cases(settings.cases, settings, read_units(settings, findings), findings)
    findings.stop_on_problems()
    return table.groupby(["species", "year"])["cases"].sum()


def natural_earth(world, country, table):
    """The country's provinces, and the aliases of a table's names."""
    units = {"path": "boundaries/ne_10m_admin_1.gpkg", "id": "adm1_code", "name": "name", "only": {"adm0_a3": country}}
    columns = {"name": "unit", "unit_id": "adm1_code"}
    return units, {"path": world / "ne_admin1_links.csv", "columns": columns, "only": {"table": table}}


def test_kenyas_months_and_ages(world):
    columns = {"unit_id": "county", "cases": "confirmed_cases"}
    path, without = "subnational/kenya/counties_monthly_2018_2023.csv", {"county": "Kenya", "year": 2023}
    assert yearly(world, KENYA, path, (2018, 2022), columns=columns, without=without, **PF)["pf", 2022] == 4_080_648
    columns["cases"] = ["cases_under_5yo", "cases_over_5yo"]
    path = "subnational/kenya/counties_monthly_2022_2024.csv"
    assert yearly(world, KENYA, path, (2022, 2024), columns=columns, **PF)["pf", 2022] == 4_080_930


def test_ethiopias_new_regions_add_up_to_the_old(world):
    path = "subnational/ethiopia/regions_monthly_2014_2023.csv"
    units, aliases = natural_earth(world, "ETH", path)
    options = {"columns": {"unit_id": "region_name", "cases": "total_cases"}, "add_up": ["region_name"]} | PF
    totals = yearly(world, units, path, (2014, 2023), aliases=aliases, missing_months="zero", **options)
    assert totals["pf"].to_dict() == pd.read_csv(world / path).groupby("year")["total_cases"].sum().to_dict()


def test_indias_species_and_districts(world):
    path = "subnational/india/states_species_2021_2025.csv"
    units, aliases = natural_earth(world, "IND", path)
    options = {"columns": {"unit_id": "state", "all_species": "positive"}, "without": {"state": "India"}}
    totals = yearly(world, units, path, (2021, 2025), aliases=aliases, **options)
    assert (totals["pf", 2023], totals["pv", 2023]) == (137_945, 227_564 - 137_945)  # the row for India

    path = "subnational/india/districts_2000_2024.csv"
    options = {"columns": {"unit_id": "state", "cases": "total_cases"}, "add_up": True, "without": {"year": 2024}} | PF
    states = pd.read_csv(world / "subnational/india/states_2000_2023.csv").groupby("year")["total_cases"].sum()
    assert yearly(world, units, path, (2000, 2023), aliases=aliases, **options)["pf"].to_dict() == states.to_dict()


def test_mozambiques_spellings_and_city_wards(world, tmp_path):
    wards = ["Aeroporto Internacional de Maputo", "KaMavota", "KaNyaka", "Nlhamankulu", "KaMaxakene", "KaMpfumo"]
    aliases = dict.fromkeys([*wards, "KaMubukwana", "KaTembe"], "Cidade De Maputo")
    aliases |= {"Vilankulos": "Vilankulo", "Mandlakazi": "Mandlakaze", "Zumbo": "Zumbu", "Nacala-Porto": "Nacala"}
    aliases |= {f"Distrito de {city}": f"Cidade De {city}" for city in ("Lichinga", "Nampula")}
    aliases |= {"Matola": "Cidade Da Matola", "Distrito de Xai-Xai (extinto)": "Cidade De Xai-Xai"}
    pd.DataFrame(aliases.items(), columns=["name", "unit_id"]).to_csv(tmp_path / "aliases.csv", index=False)
    path = "subnational/mozambique/harmonized_data.csv"
    units = {"path": "subnational/mozambique/districts.gpkg", "id": "ADM2_PCODE", "name": "ADM2_PT"}
    options = {"columns": {"unit_id": "orgunitname", "cases": "disease_cases"}, "add_up": ["orgunitname"]} | PF
    totals = yearly(
        world, units, path, (2017, 2024), aliases=tmp_path / "aliases.csv", missing_months="zero", **options
    )
    saved = pd.read_csv(world / path)
    assert totals["pf"].to_dict() == saved.groupby(saved["time"] // 100)["disease_cases"].sum().to_dict()
