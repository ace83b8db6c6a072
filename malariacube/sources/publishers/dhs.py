"""Prevalence and care-seeking by survey region, and the regions' outlines, from the DHS Program's indicator API.

It follows the API's pages at api.dhsprogram.com and its client `rdhs`: `/rest/dhs/data`, `/geometry` and `/countries`
answer in pages of `Data`, with `TotalPages` and `RecordCount`. Countries have two-letter codes of the Program's own,
an outline is well-known text, and a figure that is missing is an empty text.
"""

import json
from collections.abc import Collection
from typing import Annotated, Any, Generic, TypeVar

import geopandas as gpd
import pandas as pd
import shapely
from pydantic import BaseModel, BeforeValidator, Field

from malariacube.schemas.errors import some
from malariacube.sources.countries import Country
from malariacube.sources.publisher import TABLE_SETTINGS, Product, Publisher, Query, Supply, nothing_for, table_file
from malariacube.sources.regions import finest_regions
from malariacube.sources.session import Session
from malariacube.sources.transfer import Fault

Record = TypeVar("Record", bound=BaseModel)
Figure = Annotated[float | None, BeforeValidator(lambda value: None if value == "" else value)]

_METHODS = {"ML_PMAL_C_RDT": "RDT", "ML_PMAL_C_MSY": "Microscopy"}
_CARE_SOUGHT = "ML_FEVT_C_ADV"
_CHILDREN = {"species": "pf", "lower_age": 0.5, "upper_age": 5}
"""The surveys test children of 6 to 59 months, nearly always for P. falciparum."""
_PER_PAGE = 1000


class _Page(BaseModel, Generic[Record]):
    Data: list[Record]
    TotalPages: int
    RecordCount: int


class _CountryCodes(BaseModel):
    DHS_CountryCode: str
    ISO3_CountryCode: str | None


class _Estimate(BaseModel):
    country: str = Field(alias="DHS_CountryCode")
    survey: str = Field(alias="SurveyId")
    year: int = Field(alias="SurveyYear")
    indicator: str = Field(alias="IndicatorId")
    unit_id: str = Field(alias="RegionId")
    name: str = Field(alias="CharacteristicLabel")
    percent: Figure = Field(alias="Value")
    lower: Figure = Field(alias="CILow")
    upper: Figure = Field(alias="CIHigh")
    sample: Figure = Field(alias="DenominatorUnweighted")
    preferred: bool = Field(alias="IsPreferred")


class _Outline(BaseModel):
    RegionID: str
    Coordinates: str | None


def _records(shape: type[Record], endpoint: str, parameters: dict[str, Any], session: Session) -> list[Record]:
    def page(number: int) -> _Page[Record]:
        paging = {"f": "json", "perPage": _PER_PAGE, "page": number}
        return session.ask(_Page[shape], f"rest/dhs/{endpoint}", parameters | paging)  # type: ignore[valid-type]

    first = page(1)
    records = list(first.Data)
    for number in range(2, first.TotalPages + 1):
        if not (more := page(number).Data):
            break
        records += more
    if len(records) != first.RecordCount:
        raise Fault(f"sent {len(records)} of its {first.RecordCount} records")
    return records


def _estimates(indicators: Collection[str], codes: list[str], breakdown: str, session: Session) -> pd.DataFrame:
    """With shares in place of percentages."""
    countries = _records(_CountryCodes, "countries", {}, session)
    iso3 = {one.DHS_CountryCode: one.ISO3_CountryCode for one in countries if one.ISO3_CountryCode in codes}
    parameters = {"countryIds": ",".join(sorted(iso3)), "indicatorIds": ",".join(indicators), "breakdown": breakdown}
    records = _records(_Estimate, "data", parameters, session) if iso3 else []
    table = pd.DataFrame([dict(record) for record in records if record.preferred], columns=list(_Estimate.model_fields))
    shares = (table[["percent", "lower", "upper"]].astype(float) / 100).round(6).rename(columns={"percent": "share"})
    table = table.assign(**shares, country=table["country"].map(iso3), name=table["name"].str.lstrip("."))
    return table.dropna(subset="share")


def _outlines(estimates: pd.DataFrame, session: Session) -> gpd.GeoDataFrame:
    """A region with no outline, or with one that cannot be read, has no geometry."""
    texts: dict[str, str | None] = {}
    for survey in sorted(set(estimates["survey"])):
        outlines = _records(_Outline, "geometry", {"surveyIds": survey}, session)
        texts |= {outline.RegionID: outline.Coordinates for outline in outlines}
    regions = estimates.drop_duplicates("unit_id")[["unit_id", "name", "survey"]].sort_values("unit_id")
    geometry = shapely.from_wkt([texts.get(region) for region in regions["unit_id"]], on_invalid="ignore")
    if shapely.is_missing(geometry).all():
        raise Fault("sent an empty answer: it has no outline of any survey region")
    geometry = shapely.make_valid(geometry, method="structure", keep_collapsed=False)
    return gpd.GeoDataFrame(regions.reset_index(drop=True), geometry=geometry, crs=4326)


def _surveyed(indicators: Collection[str], query: Query, session: Session, breakdown: str) -> pd.DataFrame:
    estimates = _estimates(indicators, query.codes, breakdown, session)
    if surveys := query.options.get("surveys"):
        if unknown := sorted(set(surveys.split(",")) - set(estimates["survey"])):
            remedy = f"Choose from {some(sorted(set(estimates['survey'])), 30)}"
            raise query.mistake(f"has nothing of the survey {some(unknown)}", remedy)
        estimates = estimates[estimates["survey"].isin(surveys.split(","))]
    if estimates.empty:
        raise nothing_for(query)
    return estimates


def _version(estimates: pd.DataFrame) -> str:
    return some(sorted(set(estimates["survey"])), 12)


def _prevalence(query: Query, session: Session) -> Supply:
    estimates = _surveyed(_METHODS, query, session, "subnational")
    share = estimates["share"]
    # An interval that reaches 0 was cut off there, and would overstate the sample.
    is_whole = (estimates["lower"] > 0) & (estimates["lower"] < share) & (share < estimates["upper"])
    table = estimates[["unit_id", "year"]].assign(
        **_CHILDREN,
        method=estimates["indicator"].map(_METHODS),
        prevalence=share,
        prevalence_lower=estimates["lower"].where(is_whole),
        prevalence_upper=estimates["upper"].where(is_whole),
        examined=estimates["sample"],
    )
    file = table_file(table, query, session)
    return Supply(file, _version(estimates), TABLE_SETTINGS, regions=_outlines(estimates, session))


def _care_seeking(query: Query, session: Session) -> Supply:
    by_region = query.choice("by", "region", "country") == "region"
    columns = {_CARE_SOUGHT: "seek_any"} | (
        {query.options["public"]: "seek_public"} if "public" in query.options else {}
    )
    estimates = _surveyed(columns, query, session, "subnational" if by_region else "national")
    rows = estimates if by_region else estimates.assign(unit_id=estimates["country"])
    key = ["unit_id", "year"]
    table = rows.pivot_table("share", key, "indicator").rename(columns=columns)
    table = table.reindex(columns=["seek_public", "seek_any"])
    table["examined"] = rows[rows["indicator"] == _CARE_SOUGHT].groupby(key)["sample"].sum(min_count=1)
    file = table_file(table.reset_index(), query, session)
    return Supply(file, _version(estimates), TABLE_SETTINGS, regions=_outlines(rows, session) if by_region else None)


def _regions(query: Query, session: Session) -> Supply:
    """Those of each country's newest survey of prevalence, unless `surveys` names others."""
    estimates = _surveyed(_METHODS, query, session, "subnational")
    estimates = estimates[estimates["year"] == estimates.groupby("country")["year"].transform("max")]
    regions = finest_regions(_outlines(estimates, session))
    content = json.dumps(regions.to_geo_dict(drop_id=True)).encode()
    file = session.cache.keep(f"{query.stem}.geojson", content)
    return Supply(file, _version(estimates), {"level": 1, "id": "unit_id", "name": "name"})


def _probe(country: Country, session: Session) -> None:
    estimates = _estimates(_METHODS, [country.iso3], "subnational", session)
    if estimates.empty:
        raise Fault("sent an empty answer")
    _outlines(estimates.head(1), session)


PUBLISHER = Publisher(
    name="The DHS Program",
    credit="The DHS Program Indicator Data API, The Demographic and Health Surveys Program, ICF",
    licence="Free to use with credit; outlines under ODbL 1.0",
    redistributable=True,
    by_hand="Export the table by region from statcompiler.com, or the outlines from spatialdata.dhsprogram.com",
    products={
        "prevalence": Product(_prevalence, ("surveys",)),
        "care_seeking": Product(_care_seeking, ("surveys", "by", "public")),
        "regions": Product(_regions, ("surveys",)),
    },
    probe=_probe,
)
