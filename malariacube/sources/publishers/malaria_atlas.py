"""Open survey points and rasters from the Malaria Atlas Project's GeoServer.

It follows the Project's client `malariaAtlas`, and the OGC's WFS 2.0 and WCS 2.0.1. Each workspace has a service at
`/geoserver/WORKSPACE/ows`. A layer's name starts with the year and month of its version, and the newest is taken.
"""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from pydantic import BaseModel

from malariacube.schemas.base import SPECIES_NAMES
from malariacube.sources import shapes
from malariacube.sources.countries import Country
from malariacube.sources.publisher import TABLE_SETTINGS, Product, Publisher, Query, Supply, nothing_for, table_file
from malariacube.sources.session import Session
from malariacube.sources.transfer import Fault

_WFS = {"service": "WFS", "version": "2.0.0"}
_WCS = {"service": "WCS", "version": "2.0.1"}
_SURVEYS = "geoserver/Malaria/ows"
_PER_PAGE = 5000
_ORDER = "site_id,year_start,month_start,lower_age,upper_age,examined,method"
"""Pages fit together only if the rows have an order."""


@dataclass(frozen=True)
class _Coverage:
    workspace: str
    title: str
    is_yearly: bool = False

    @property
    def service(self) -> str:
        return f"geoserver/{self.workspace}/ows"


_COVERAGES = {
    "nets": _Coverage("Interventions", "Africa_Insecticide_Treated_Net_Use", is_yearly=True),
    "travel_time": _Coverage("Accessibility", "Global_Travel_Time_to_Cities"),
    "duffy_negative": _Coverage("Blood_Disorders", "Global_Duffy_Negativity_Phenotype_Frequency"),
}


class _Site(BaseModel):
    latitude: float | None
    longitude: float | None
    year_start: int | None
    lower_age: float | None
    upper_age: float | None
    examined: float | None
    method: str | None
    pf_pos: float | None = None
    pv_pos: float | None = None


class _SiteFeature(BaseModel):
    properties: _Site


class _Sites(BaseModel):
    features: list[_SiteFeature]
    numberMatched: int


def _newest(service: str, protocol: dict[str, str], pattern: str, session: Session) -> str:
    return max(session.ask_for_xml(service, protocol | {"request": "GetCapabilities"}, f">({pattern})<"))


def _survey_layer(species: str, session: Session) -> str:
    return _newest(_SURVEYS, _WFS, rf"Malaria:\d{{6}}_Global_{species.title()}_Parasite_Rate_Surveys", session)


def _page(layer: str, codes: list[str], start: int, count: int, session: Session) -> _Sites:
    quoted = ",".join(f"'{code}'" for code in codes)
    request = {"request": "GetFeature", "typeNames": layer, "outputFormat": "application/json"}
    choice = {"cql_filter": f"country_id IN ({quoted})", "sortBy": _ORDER, "count": count, "startIndex": start}
    return session.ask(_Sites, _SURVEYS, _WFS | request | choice)


def _sites(layer: str, species: str, codes: list[str], session: Session) -> pd.DataFrame:
    page = _page(layer, codes, 0, _PER_PAGE, session)
    features = list(page.features)
    while len(features) < page.numberMatched:  # a server may send fewer than it is asked for
        page = _page(layer, codes, len(features), _PER_PAGE, session)
        if not page.features:
            raise Fault(f"sent {len(features)} of its {page.numberMatched} surveys")
        features += page.features
    return _as_table(features, species)


def _as_table(features: list[_SiteFeature], species: str) -> pd.DataFrame:
    positive = f"{species}_pos"
    if any(positive not in feature.properties.model_fields_set for feature in features):
        raise shapes.changed(f"`{positive}` is missing")
    table = pd.DataFrame([dict(feature.properties) for feature in features], columns=list(_Site.model_fields))
    return table.assign(positive=table[positive], species=SPECIES_NAMES[species]).drop(columns=["pf_pos", "pv_pos"])


def _surveys(query: Query, session: Session) -> Supply:
    layers = {species: _survey_layer(species, session) for species in query.species}
    table = pd.concat((_sites(layer, name, query.codes, session) for name, layer in layers.items()), ignore_index=True)
    if table.empty:
        raise nothing_for(query)
    warnings = []
    for what, is_unusable in (
        ("whose place, counts, ages or year are withheld or unknown", table.isna().any(axis=1)),
        ("by neither microscopy nor RDT", ~table["method"].astype(str).str.lower().isin(["microscopy", "rdt"])),
        ("whose counts or ages contradict each other", _contradicts_itself(table)),
    ):
        if count := int(is_unusable[table.index].sum()):
            warnings.append(f"has {count} surveys {what}, which were left out")
        table = table[~is_unusable[table.index]]
    file = table_file(table.astype({"year_start": int}), query, session)
    return Supply(file, ", ".join(layers.values()), TABLE_SETTINGS, warnings)


def _contradicts_itself(table: pd.DataFrame) -> pd.Series:
    numbers = table[["positive", "examined", "lower_age", "upper_age"]].astype(float)
    return (numbers["positive"] > numbers["examined"]) | (numbers["lower_age"] > numbers["upper_age"])


def _coverage_id(coverage: _Coverage, session: Session) -> str:
    return _newest(coverage.service, _WCS, rf"{coverage.workspace}__\d{{6}}_{coverage.title}", session)


def _clip(coverage_id: str, bounds: tuple[float, ...], year: int | None = None) -> dict[str, Any]:
    west, south, east, north = bounds
    subsets = [f"Long({west:g},{east:g})", f"Lat({south:g},{north:g})"]
    subsets += [f'time("{year}-01-01T00:00:00.000Z")'] if year else []
    return _WCS | {"request": "GetCoverage", "coverageId": coverage_id, "format": "image/geotiff", "subset": subsets}


def _raster(query: Query, session: Session) -> Supply:
    coverage = _COVERAGES[query.product]
    coverage_id = _coverage_id(coverage, session)
    wests, souths, easts, norths = zip(*(country.bounds for country in query.countries), strict=True)
    bounds = min(wests), min(souths), max(easts), max(norths)
    settings = {"band": 1, "nodata": -9999}  # further bands hold a mask and bounds
    if not coverage.is_yearly:
        file = session.download(coverage.service, shapes.check_tiff, _clip(coverage_id, bounds), f"{query.stem}.tif")
        return Supply(file, coverage_id, settings)

    description = _WCS | {"request": "DescribeCoverage", "coverageId": coverage_id}
    ends = [int(year) for year in session.ask_for_xml(coverage.service, description, r"Position>(\d{4})-")]
    warnings: list[str] = []
    files = {
        year: session.download(
            coverage.service, shapes.check_tiff, _clip(coverage_id, bounds, year), f"{query.stem}_{year}.tif"
        )
        for year in query.years_within(range(min(ends), max(ends) + 1), warnings)
    }
    series = session.cache.series(f"{query.stem}_{{year}}.tif", files)
    return Supply(series, coverage_id, settings | {"years": list(files)}, warnings)


def _probe(country: Country, session: Session) -> None:
    if _as_table(_page(_survey_layer("pf", session), [country.iso3], 0, 1, session).features, "pf").empty:
        raise Fault("sent an empty answer")
    west, south, east, north = country.bounds
    middle = (west + east) / 2, (south + north) / 2
    for coverage in _COVERAGES.values():
        clip = _clip(_coverage_id(coverage, session), (*middle, middle[0] + 0.5, middle[1] + 0.5))
        session.peek_at_tiff(coverage.service, clip)


PUBLISHER = Publisher(
    name="The Malaria Atlas Project",
    credit="The Malaria Atlas Project; Pfeffer et al. (2018)",
    licence="CC BY 3.0",
    redistributable=True,
    by_hand="Download it from data.malariaatlas.org, or with `getPR` or `getRaster` of the R package malariaAtlas",
    products={"surveys": Product(_surveys)} | dict.fromkeys(_COVERAGES, Product(_raster)),
    probe=_probe,
)
