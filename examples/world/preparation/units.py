"""Countries, their provinces, and the districts of the countries that report or are surveyed by district."""

from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely

from preparation import DATA, LOCAL, WORLD, letters

ISO = {"SDS": "SSD", "SOL": "SOM", "FRA": "GUF"}
"""Where Natural Earth has a code of its own."""
SUBREGIONS = {
    "Caribbean": ("americas", "central_america"),
    "Central America": ("americas", "central_america"),
    "South America": ("americas", "south_america"),
    "Western Africa": ("west_and_central_africa", "pooled"),
    "Middle Africa": ("west_and_central_africa", "pooled"),
    "Eastern Africa": ("east_and_southern_africa", "pooled"),
    "Southern Africa": ("east_and_southern_africa", "pooled"),
    "Northern Africa": ("north_africa_and_west_asia", "pooled"),
    "Western Asia": ("north_africa_and_west_asia", "pooled"),
    "Central Asia": ("north_africa_and_west_asia", "northern_europe_and_asia"),
    "Southern Asia": ("south_asia", "monsoon_asia"),
    "Eastern Asia": ("east_asia_and_pacific", "northern_europe_and_asia"),
    "South-Eastern Asia": ("east_asia_and_pacific", "south_east_asia"),
    "Melanesia": ("east_asia_and_pacific", "melanesia"),
}
"""The region that is fitted, and the P. vivax relapse zone, for each of the UN's subregions."""
MOVED = {"SDN": "Eastern Africa", "IRN": "Western Asia", "AFG": "Central Asia", "GUF": "South America"}
BRAZIL = {"11": "RO", "12": "AC", "13": "AM", "14": "RR", "15": "PA", "16": "AP", "17": "TO", "21": "MA", "51": "MT"}
COLUMNS = ["id", "name", "parent", "geometry"]
DRAWN_AS_SURVEYED = ("BDI", "CMR", "GMB", "LBR", "SLE", "TGO")
"""Countries whose surveys' regions are not Natural Earth's provinces, and take their place."""
_SLIVER = 0.2  # of a district, below which the part that lies in another province is taken for a mismatch of files


def _read(path: Path) -> gpd.GeoDataFrame:
    shapes = gpd.read_file(path).to_crs(4326)
    return shapes.set_geometry(shapes.make_valid(method="structure", keep_collapsed=False))


def _thinned(shapes: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Drawn to about a kilometre, like the other boundaries. Neighbours keep their common edges."""
    return shapes.set_geometry(shapes.simplify_coverage(0.01).make_valid(method="structure", keep_collapsed=False))


class Boundaries:
    """`countries`, `provinces` and `districts`, and the provinces' ids under each table's own names."""

    def __init__(self, endemic: set[str]) -> None:
        natural_earth = _read(WORLD / "boundaries/ne_10m_admin_1.gpkg").query("name != 'Mayotte'")
        natural_earth["parent"] = natural_earth["adm0_a3"].replace(ISO)
        natural_earth = natural_earth[natural_earth["parent"].isin(endemic)]
        self.links = _joined_links()
        self.countries = _countries(natural_earth, endemic)
        provinces = _merged_provinces(natural_earth, self.links)
        self.survey_regions = _survey_regions()
        whole = pd.concat(
            [*map(_thinned, [_peru(), _mozambique(), _madagascar()]), _regrouped(provinces, self.survey_regions)]
        )
        redrawn = whole.dissolve("parent").reset_index()
        redrawn = redrawn.assign(id=redrawn["parent"], name=redrawn["province"], parent=redrawn["parent"].str[:3])
        as_surveyed = self.survey_regions[self.survey_regions["parent"].isin(DRAWN_AS_SURVEYED)]
        redrawn = pd.concat([redrawn[COLUMNS], _kenya(), as_surveyed])
        self.provinces = pd.concat([provinces[~provinces["parent"].isin(redrawn["parent"])], redrawn])
        upazilas = _placed(_case_units("BGD", "code"), provinces.query("parent == 'BGD'"))
        self.districts = pd.concat([whole[COLUMNS], _thinned(_brazil()), upazilas[COLUMNS]])

    def surveyed_units(self, region_id: str) -> list[str]:
        """The parts into which a survey's region was cut, or else the finest unit that is most like it."""
        if parts := [unit_id for unit_id in self.districts["id"] if unit_id.startswith(f"{region_id}/")]:
            return parts
        region = self.survey_regions.set_index("id").geometry[region_id]
        units = pd.concat([self.districts, self.provinces])
        units = units[units["id"].str.startswith(region_id[:3])]
        shared = shapely.area(units.intersection(region).to_numpy())
        likeness = shared / (shapely.area(units.geometry.to_numpy()) + region.area - shared)
        return [units["id"].iloc[likeness.round(3).argmax()]]

    def ids(self, table: str) -> pd.Series:
        """The id of the province that holds each unit of a table."""
        links = self.links[self.links["table"].str.endswith(table)]
        return links.drop_duplicates("unit").set_index("unit")["id"]


def _joined_links() -> pd.DataFrame:
    """Polygons that any table counts together become one province, under the first of their codes."""
    local = pd.read_csv(LOCAL / "ne_admin1_links.csv", dtype=str)
    local = local[local["iso3"].isin(["SEN", "VNM"]) & local["table"].str.startswith("subnational")]
    links = pd.concat([pd.read_csv(WORLD / "ne_admin1_links.csv", dtype=str), local[local["unit"] != "Dack Lak"]])
    links["id"] = links.groupby(["table", "unit"])["adm1_code"].transform("min")
    links["id"] = links.groupby("adm1_code")["id"].transform("min")
    return links


def _merged_provinces(natural_earth: gpd.GeoDataFrame, links: pd.DataFrame) -> gpd.GeoDataFrame:
    merged_into = links.drop_duplicates("adm1_code").set_index("adm1_code")["id"]
    shapes = natural_earth.assign(id=natural_earth["adm1_code"].map(merged_into).fillna(natural_earth["adm1_code"]))
    is_brazilian = shapes["parent"] == "BRA"
    shapes.loc[is_brazilian, "id"] = "BRA-" + shapes.loc[is_brazilian, "iso_3166_2"].str[3:]
    shapes["name"] = shapes["name"].fillna(shapes["id"])
    provinces = shapes.dissolve("id", {"name": " and ".join, "parent": "first"}).reset_index()
    ugandan_regions = links[links["iso3"] == "UGA"].drop_duplicates("id").set_index("id")["unit"]
    return provinces.assign(name=provinces["id"].map(ugandan_regions).fillna(provinces["name"]))[COLUMNS]


def _countries(natural_earth: gpd.GeoDataFrame, endemic: set[str]) -> gpd.GeoDataFrame:
    """The union of each country's provinces or, where there are none, its outline at 1:50 million."""
    coarse = _read(DATA / "global/ne_50m_admin_0_countries.json").query("ADM0_A3 not in ['SOL', 'FRA']")
    coarse = coarse.set_index(coarse["ADM0_A3"].replace(ISO))
    outlines = natural_earth.dissolve("parent").geometry
    outlines = pd.concat([outlines, coarse.geometry[sorted(endemic - set(outlines.index))]])
    subregion = coarse["SUBREGION"].to_dict() | MOVED
    names = coarse["ADMIN"].to_dict() | {"GUF": "French Guiana"}
    rows = [(code, names[code], *SUBREGIONS[subregion[code]]) for code in outlines.index]
    return gpd.GeoDataFrame(rows, columns=["id", "name", "region", "zone"], geometry=outlines.to_numpy(), crs=4326)


def _survey_regions() -> gpd.GeoDataFrame:
    shapes = _read(LOCAL / "boundaries/survey_regions.gpkg")
    return shapes.assign(id=shapes["region_id"], name=shapes["region"].str.title(), parent=shapes["iso3"])[COLUMNS]


def _case_units(country: str, key: str = "unit") -> gpd.GeoDataFrame:
    shapes = _read(LOCAL / "boundaries/case_units.gpkg").query("iso3 == @country")
    keys = shapes[key].map(letters) if key == "unit" else shapes[key]
    return shapes.assign(id=f"{country}-" + keys, name=shapes["unit"])


def _regrouped(provinces: gpd.GeoDataFrame, survey_regions: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The districts of countries whose evidence comes at two scales, each under the coarser unit that holds it."""

    def surveyed(survey: str) -> gpd.GeoDataFrame:
        return survey_regions[survey_regions["id"].str.startswith(survey)]

    abidjan = surveyed("CIV-2012-villedabidjan").assign(id="CIV-2021-abidjan")  # both surveys have the one polygon
    return pd.concat(
        [
            _placed(_case_units("BEN"), provinces.query("parent == 'BEN'")),
            _placed(_case_units("MWI"), surveyed("MWI-2024")),
            _placed(surveyed("GHA-2022"), provinces.query("parent == 'GHA'")),
            _placed(provinces.query("parent == 'UGA'"), surveyed("UGA-2009")),
            _placed(pd.concat([surveyed("CIV-2021"), abidjan]), surveyed("CIV-2012"), cut=True),
        ]
    )


def _placed(districts: gpd.GeoDataFrame, provinces: gpd.GeoDataFrame, *, cut: bool = False) -> gpd.GeoDataFrame:
    """Each district under the province that holds most of it. With `cut`, one that straddles two is cut in two."""
    rows = []
    for district in districts.itertuples():
        parts = provinces.assign(geometry=provinces.intersection(district.geometry))
        shares = shapely.area(parts.geometry.to_numpy()) / district.geometry.area
        if cut and (shares > _SLIVER).sum() > 1:
            rows += [
                (f"{district.id}/{part.id[9:]}", f"{district.name} in {part.name}", part.id, part.geometry, part.name)
                for part in parts[shares > _SLIVER].itertuples()
            ]
        else:
            province = provinces.iloc[shares.argmax()]
            rows.append((district.id, district.name, province["id"], district.geometry, province["name"]))
    shapes = gpd.GeoDataFrame(rows, columns=[*COLUMNS, "province"], crs=4326)
    return shapes.set_geometry(shapes.make_valid(method="structure", keep_collapsed=False))


def _kenya() -> gpd.GeoDataFrame:
    counties = _read(WORLD / "subnational/kenya/gadm41_KEN_1.json")
    return counties.assign(id="KEN-" + counties["NAME_1"].map(letters), name=counties["NAME_1"], parent="KEN")[COLUMNS]


def _peru() -> gpd.GeoDataFrame:
    shapes = _read(WORLD / "subnational/peru/districts.gpkg")
    names = {"name": shapes["distr"].str.title(), "province": shapes["dep"].str.title()}
    return shapes.assign(id="PER-" + shapes["ubigeo"], parent="PER-" + shapes["ubigeo"].str[:2], **names)


def _mozambique() -> gpd.GeoDataFrame:
    shapes = _read(WORLD / "subnational/mozambique/districts.gpkg")
    ids = {"id": "MOZ-" + shapes["ADM2_PT"].map(letters), "parent": "MOZ-" + shapes["ADM1_PCODE"]}
    return shapes.assign(name=shapes["ADM2_PT"], province=shapes["ADM1_PT"], **ids)


def _madagascar() -> gpd.GeoDataFrame:
    shapes = _read(DATA / "madagascar/shapes/mdg_shapes.shp")
    ids = {"id": "MDG-" + shapes["ID_2"], "parent": "MDG-" + shapes["ID_1"]}
    return shapes.assign(name=shapes["Name_2"], province=shapes["Name_1"], **ids)


def _brazil() -> gpd.GeoDataFrame:
    towns = pd.concat(map(_read, sorted((DATA / "brazil/municipalities").glob("*.json"))))
    return towns.assign(id="BRA-" + towns["id"].str[:6], parent="BRA-" + towns["id"].str[:2].map(BRAZIL))[COLUMNS]


def write_units(boundaries: Boundaries, inputs: Path) -> None:
    for name in ("countries", "provinces", "districts"):
        shapes = getattr(boundaries, name)
        shapes.to_parquet(inputs / f"{name}.parquet", index=False)
        print(f"{name}.parquet: {len(shapes):,} units")
