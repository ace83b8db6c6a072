"""The [transmission model](transmission-model.md) is fitted to the cases up to an origin, and forecasts the next three
years. There are five origins, a year apart, and the rival repeats the origin's count. The score is of log(cases + 1),
and the intervals are those of a report. The defaults were chosen on the subnational reports of Peru, Ethiopia,
Mozambique and Indonesia, and on the national reports of 42 other countries. India's and Colombia's counts have no
species, and are all modelled as P. falciparum.
"""

import runpy
import tempfile
import tomllib
from collections.abc import Iterator

import geopandas as gpd
import pandas as pd

from malariacube.features.transmission.metcap.backtest import skill
from malariacube.features.transmission.read_patches import centre_of
from malariacube.features.transmission.reading import read_scenario
from malariacube.features.transmission.stages import backtests
from malariacube.runtime.run import Run
from malariacube.schemas.scenario import ScenarioSettings
from malariacube.store.folder import Folder
from skill import DATA, ROOT, Row

WORLD = DATA / "world"
JOINED = {
    "Andhra Pradesh": "Andhra Pradesh and Telangana",
    "Telangana": "Andhra Pradesh and Telangana",
    "Jammu and Kashmir": "Jammu and Kashmir (incl. Ladakh)",
    "Ladakh": "Jammu and Kashmir (incl. Ladakh)",
}
"""States that were split within the years."""

Country = tuple[pd.DataFrame, pd.Series, gpd.GeoSeries]
"""Cases by patch, year and species; and each patch's people and outline."""


def brazil() -> Country:
    example = runpy.run_path(str(ROOT / "examples/brazil/prepare.py"))
    counts = example["read_counts"]("Dataset_PercVivax_uf.csv").set_index(["uf", "year"])[["count_vivax", "total"]]
    counts = counts.reindex(pd.MultiIndex.from_product(counts.index.levels), fill_value=0)
    pf = (counts["total"] - counts["count_vivax"]).mul(example["falciparum_share"]().rename_axis("year"), level="year")
    cases = pd.concat({"pf": pf, "pv": counts["count_vivax"]}).rename_axis(["species", "patch", "year"])
    towns = example["read_counts"]("Dataset_TaxaIncidencia_Munic.csv").sort_values("year").groupby("MUN_INFE").last()
    states = gpd.read_file(DATA / "brazil/states/01_estados_aml.shp").set_index("nam_stt").geometry
    return cases.rename("cases").reset_index(), towns.groupby("uf")["Pop"].sum(), states


def outlines(table: str) -> gpd.GeoSeries:
    links = pd.read_csv(WORLD / "ne_admin1_links.csv").query("table == @table").replace({"unit": JOINED})
    shapes = gpd.read_file(WORLD / "boundaries/ne_10m_admin_1.gpkg", columns=["adm1_code"]).merge(links)
    return shapes.assign(geometry=shapes.make_valid()).dissolve("unit").geometry


def india() -> Country:
    table = "subnational/india/states_2000_2023.csv"
    rows = pd.read_csv(WORLD / table).replace({"state": JOINED}).query("year >= 2007")
    cases = rows.groupby(["state", "year"])["total_cases"].sum().rename_axis(["patch", "year"]).rename("cases")
    people = pd.read_csv(WORLD / "subnational/india/states_species_2010_2016_2020.csv").query("year == 2020")
    return cases.reset_index().assign(species="pf"), people.set_index("unit_name")["population"], outlines(table)


def colombia() -> Country:
    """The table holds only a part of the cases of 2007 and 2008."""
    table = "subnational/colombia/municipalities_2007_2020.csv"
    rows = pd.read_csv(WORLD / table).query("year >= 2009")
    sums = rows.groupby([(rows["DANE"] // 1000).astype(str).rename("patch"), "year"])[["cases", "population"]].sum()
    people = sums["population"].groupby("patch").last()
    return sums["cases"].reset_index().assign(species="pf"), people, outlines(table)


def forecasts(country: Country, **settings: object) -> pd.DataFrame:
    cases, people, shapes = country
    patches = [
        {"name": name, "population": people[name]} | dict(zip(("lat", "lon"), centre_of(shapes[name]), strict=True))
        for name in cases["patch"].unique()
    ]
    with tempfile.TemporaryDirectory() as folder:
        cases.to_csv(f"{folder}/cases.csv", index=False)
        years = [int(cases["year"].min()), int(cases["year"].max())]
        given = {"name": "backtest", "years": years, "patches": patches, "cases": f"{folder}/cases.csv"} | settings
        run = Run(Folder(folder))
        return pd.concat(
            backtests(run, read_scenario(ScenarioSettings.model_validate(given), "backtest", run.findings))
        )


def scored(place: str, table: pd.DataFrame, note: str = "") -> Iterator[Row]:
    first, last = table["origin"].min(), table["origin"].max()
    origins = f"origin {last}" if first == last else f"origins {first}–{last}"
    for species, part in table.groupby("species"):
        model = skill(part, "value", bounds=True)
        rival = skill(part, "no_change", bounds=False)
        data = ", ".join([place, *([str(species).capitalize()] * (table["species"].nunique() > 1)), origins]) + note
        yield Row(data, "log RMSE", model["log_rmse"], "no change", rival["log_rmse"], model["coverage"], len(part))


def rows() -> Iterator[Row]:
    example = tomllib.loads((ROOT / "examples/brazil_scenarios/scenario.toml").read_text(encoding="utf-8"))
    assumed = {name: example[name] for name in ("parameters", "interventions")}
    states = brazil()
    table = forecasts(states, **assumed)
    yield from scored("Brazil's states", table)
    yield from scored("Brazil's states", table[table["origin"] == table["origin"].max()])
    yield from scored("Brazil's states", forecasts(states, preset="published", **assumed), ", `published`")
    yield from scored("India's states", forecasts(india()))
    yield from scored("Colombia's departments", forecasts(colombia()))
