"""Reported cases of provinces and districts. The README says why some years are left out."""

import runpy

import geopandas as gpd
import pandas as pd

from preparation import DATA, EXAMPLES, LOCAL, WORLD, letters
from preparation.units import BRAZIL, Boundaries

FOLDER = WORLD / "subnational"
KEYS = ["unit_id", "year", "species"]
MOZAMBIQUE = {
    "distritodelichinga": "cidadedelichinga",
    "distritodenampula": "cidadedenampula",
    "distritodexaixaiextinto": "xaixai",
    "mandlakazi": "mandlakaze",
    "matola": "cidadedamatola",
    "nacalaporto": "nacala",
    "vilankulos": "vilankulo",
    "zumbo": "zumbu",
} | dict.fromkeys(
    ["kamavota", "kamaxakene", "kampfumo", "kamubukwana", "kanyaka", "katembe", "nlhamankulu"], "cidadedemaputo"
)
"""The boundaries' name for each reporting unit that they name otherwise."""


def cases(boundaries: Boundaries) -> pd.DataFrame:
    of_provinces = (_india, _indonesia, _colombia, _ethiopia, _thailand, _senegal, _vietnam)
    of_districts = (_peru, _mozambique, _madagascar, _uganda, _benin, _malawi, _bangladesh)
    linked = [read(boundaries) for read in of_provinces]
    by_district = [_with_provinces(read(boundaries), boundaries) for read in of_districts]
    return pd.concat([*linked, _kenya(), *by_district, _rest_of_peru(by_district[0], boundaries), _brazil(boundaries)])


def species(boundaries: Boundaries) -> pd.DataFrame:
    """India's states. Their cases that are not P. falciparum are nearly all P. vivax."""
    tables = []
    for file, unit, total in (("2010_2016_2020", "unit_name", "cases"), ("2021_2025", "state", "positive")):
        rows = pd.read_csv(FOLDER / f"india/states_species_{file}.csv").query("year <= 2023")
        unit_id = rows[unit].map(boundaries.ids(f"states_species_{file}.csv"))  # none for the row of all India
        tables.append(rows.assign(unit_id=unit_id, pv=rows[total] - rows["pf"]))
    return pd.concat(tables).groupby(["unit_id", "year"])[["pf", "pv"]].sum().reset_index()


def _summed(unit_id: pd.Series, year: pd.Series, counts: pd.Series, species: str | pd.Series = "both") -> pd.DataFrame:
    """Rows that share a unit are added. If one of them is unknown, so is their sum, and it has no row."""
    if unit_id.isna().any():
        raise SystemExit(f"{unit_id.isna().sum()} rows of a table of `{counts.name}` have no unit.")
    rows = pd.DataFrame({"unit_id": unit_id, "year": year, "species": species, "cases": counts})
    return rows.groupby(KEYS)["cases"].sum(skipna=False).dropna().reset_index()


def _whole_years(rows: pd.DataFrame, unit: str, counts: str) -> pd.DataFrame:
    """The sum of twelve months, which is unknown if any is missing."""
    yearly = rows.groupby([unit, "year"])[counts].sum(min_count=12)
    return yearly.unstack().stack().rename(counts).reset_index()


def _with_provinces(districts: pd.DataFrame, boundaries: Boundaries) -> pd.DataFrame:
    """Add each province's sum. A district with no count adds nothing to it."""
    province = districts["unit_id"].map(boundaries.districts.set_index("id")["parent"])
    return pd.concat([_summed(province, districts["year"], districts["cases"], districts["species"]), districts])


def _india(boundaries: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "india/states_2000_2023.csv")
    return _summed(rows["state"].map(boundaries.ids("states_2000_2023.csv")), rows["year"], rows["total_cases"])


def _indonesia(boundaries: Boundaries) -> pd.DataFrame:
    years = [f"t{year}" for year in (*range(2012, 2018), 2020, 2021, 2022)]
    rows = pd.read_csv(FOLDER / "indonesia/provinces_2001_2023.csv").melt("PROVINSI", years)
    rows = rows.dropna()  # a province is empty before it was split from another
    unit_id = rows["PROVINSI"].map(boundaries.ids("provinces_2001_2023.csv"))
    return _summed(unit_id, rows["variable"].str[1:].astype(int), rows["value"])


def _colombia(boundaries: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "colombia/municipalities_2007_2020.csv").query("year >= 2009")
    unit_id = (rows["DANE"] // 1000).astype(str).map(boundaries.ids("municipalities_2007_2020.csv"))
    return _summed(unit_id, rows["year"], rows["cases"])


def _ethiopia(boundaries: Boundaries) -> pd.DataFrame:
    rows = _whole_years(pd.read_csv(FOLDER / "ethiopia/regions_monthly_2014_2023.csv"), "region_name", "total_cases")
    unit_id = rows["region_name"].map(boundaries.ids("regions_monthly_2014_2023.csv"))
    return _summed(unit_id, rows["year"], rows["total_cases"])


def _uganda(boundaries: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "uganda/districts_2020_2024.csv").query("year <= 2023")
    unit_id = rows["region"].map(boundaries.ids("districts_2020_2024.csv"))
    return _summed(unit_id, rows["year"], rows["malaria_confirmed"])


def _thailand(boundaries: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "thailand/provinces_2010.csv")
    return _summed(rows["Areas"].map(boundaries.ids("provinces_2010.csv")), rows["Year"], rows["Cases"])


def _senegal(boundaries: Boundaries) -> pd.DataFrame:
    name = "senegal_districts_monthly_2021_2024.csv"
    rows = pd.read_csv(LOCAL / "subnational" / name).query("year <= 2023").dropna(subset="rdt_positive")
    return _summed(rows["region"].map(boundaries.ids(name)), rows["year"], rows["rdt_positive"])


def _vietnam(boundaries: Boundaries) -> pd.DataFrame:
    """In 2003 some provinces still held others."""
    name = "vietnam_provinces_monthly_2003_2017.csv"
    rows = pd.read_csv(LOCAL / "subnational" / name).query("year > 2003")
    rows = rows.groupby(["province", "year"], as_index=False)["cases"].sum(min_count=12)
    return _summed(rows["province"].map(boundaries.ids(name)), rows["year"], rows["cases"])


def _benin(_: Boundaries) -> pd.DataFrame:
    months = pd.read_csv(LOCAL / "subnational/benin_communes_monthly_2017_2024.csv").query("year <= 2023")
    rows = _whole_years(months.assign(cases=months["cases_under5"] + months["cases_5plus"]), "commune", "cases")
    return _summed("BEN-" + rows["commune"].map(letters), rows["year"], rows["cases"])


def _malawi(_: Boundaries) -> pd.DataFrame:
    """One clinic's 98,310 cases of December 2023 look like a typing error, so its district has no count that year."""
    facilities = pd.read_csv(LOCAL / "subnational/malawi_facilities.csv")
    [doubtful] = facilities["district"][facilities["facility"].str.contains("Mabili")].unique()
    months = pd.read_csv(LOCAL / "subnational/malawi_districts_monthly_2019_2024.csv").query("year <= 2023")
    rows = _whole_years(months[(months["district"] != doubtful) | (months["year"] != 2023)], "district", "cases")
    return _summed("MWI-" + rows["district"].map(letters), rows["year"], rows["cases"])


def _bangladesh(_: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(LOCAL / "subnational/bangladesh_upazilas_monthly_2012_2024.csv").query("2013 <= year <= 2023")
    rows = rows.assign(pf=rows["pf"] + rows["mixed"]).melt(["upazila_code", "year"], ["pf", "pv"])
    return _summed("BGD-" + rows["upazila_code"], rows["year"], rows["value"], rows["variable"])


def _kenya() -> pd.DataFrame:
    early = pd.read_csv(FOLDER / "kenya/counties_monthly_2018_2023.csv").query("2019 <= year <= 2021")
    late = pd.read_csv(FOLDER / "kenya/counties_monthly_2022_2024.csv").query("year <= 2023")
    months = pd.concat([early.query("county != 'Kenya'").rename(columns={"confirmed_cases": "total_cases"}), late])
    rows = _whole_years(months.assign(county=months["county"].map(letters)), "county", "total_cases")
    return _summed("KEN-" + rows["county"], rows["year"], rows["total_cases"])


def _peru(_: Boundaries) -> pd.DataFrame:
    rows = pd.read_csv(FOLDER / "peru/health_peru.csv")
    rows = rows.rename(columns={"malaria_p_falciparum": "pf", "malaria_p_vivax": "pv"})
    rows = rows.melt(["COD", "year"], ["pf", "pv"])
    return _summed("PER-" + rows["COD"].str[2:], rows["year"], rows["value"], rows["variable"])


def _rest_of_peru(covered: pd.DataFrame, boundaries: Boundaries) -> pd.DataFrame:
    """In 2012–2019 the table holds at least 99.7% of the cases reported to WHO, which leaves none for the rest."""
    departments = boundaries.provinces.query("parent == 'PER'")["id"]
    rest = departments[~departments.isin(covered["unit_id"])]
    every = pd.MultiIndex.from_product([rest, range(2012, 2020), ["pf", "pv"]], names=KEYS)
    return every.to_frame(index=False).assign(cases=0)


def _mozambique(_: Boundaries) -> pd.DataFrame:
    months = pd.read_csv(FOLDER / "mozambique/harmonized_data.csv")
    months = months.assign(year=months["time"] // 100, name=months["orgunitname"].map(letters))
    months = months.query("year <= 2023 and name != 'aeroportointernacionaldemaputo'")  # cases caught elsewhere
    rows = _whole_years(months, "name", "disease_cases")
    return _summed("MOZ-" + rows["name"].replace(MOZAMBIQUE), rows["year"], rows["disease_cases"])


def _madagascar(_: Boundaries) -> pd.DataFrame:
    rows = gpd.read_file(DATA / "madagascar/shapes/mdg_shapes.shp", ignore_geometry=True).assign(year=2016)
    return _summed("MDG-" + rows["ID_2"], rows["year"], rows["inc"])


def _brazil(boundaries: Boundaries) -> pd.DataFrame:
    """As in the Brazilian example. The source never writes a zero, so a town with no row had no case."""
    states = gpd.read_file(DATA / "brazil/states/01_estados_aml.shp", ignore_geometry=True)
    states["id"] = states["cod_stt"].astype(int).astype(str)
    towns = boundaries.districts["id"][boundaries.districts["id"].str.startswith("BRA")].str[4:].to_frame()
    rows = runpy.run_path(str(EXAMPLES / "brazil/prepare.py"))["cases"](states, towns)
    every = pd.MultiIndex.from_product([[*states["id"], *towns["id"]], rows["year"].unique(), ["pf", "pv"]], names=KEYS)
    rows = rows.set_index(KEYS).reindex(every, fill_value=0).reset_index()
    return rows.assign(unit_id="BRA-" + rows["unit_id"].replace(BRAZIL))
