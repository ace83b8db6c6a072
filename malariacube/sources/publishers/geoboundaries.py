"""Boundaries from geoBoundaries' open release.

It follows "API" at geoboundaries.org/api.html: `/api/current/gbOpen/ISO3/ADMn/` describes one level of a country, with
its own licence, and links to its GeoJSON. `ALL` in place of the code lists every country that has the level.
"""

from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
from pydantic import BaseModel, RootModel

from malariacube.schemas.errors import some
from malariacube.sources import shapes
from malariacube.sources.cache import CachedFile
from malariacube.sources.countries import Country, all_countries
from malariacube.sources.publisher import Product, Publisher, Query, Supply, nothing_for
from malariacube.sources.session import Session
from malariacube.sources.transfer import Fault


class _Level(BaseModel):
    boundaryID: str
    boundaryISO: str
    boundaryYearRepresented: str | int
    boundaryLicense: str
    gjDownloadURL: str
    simplifiedGeometryGeoJSON: str


class _Levels(RootModel[list[_Level]]):
    pass


class _ShapeProperties(BaseModel):
    shapeID: str
    shapeName: str | None
    shapeGroup: str


class _Shape(BaseModel):
    properties: _ShapeProperties


class _Shapes(BaseModel):
    features: list[_Shape]


def _boundaries(query: Query, session: Session) -> Supply:
    admin_level = int(query.product[-1])
    simplified = query.choice("simplified", "false", "true") == "true"
    levels = _levels(query, session)
    links = (level.simplifiedGeometryGeoJSON if simplified else level.gjDownloadURL for level in levels)
    files = [session.download(link, _check) for link in links]
    licence = "; ".join(sorted({level.boundaryLicense for level in levels}))
    settings: dict[str, Any] = {"level": admin_level, "name": "shapeName"}
    settings["id"] = "shapeID" if admin_level else "shapeGroup"
    if len(query.countries) == 1:
        version = f"{levels[0].boundaryID}, as of {levels[0].boundaryYearRepresented}"
        return Supply(files[0], version, settings, licence=licence)

    absent = sorted(set(query.codes) - {level.boundaryISO for level in levels})
    warnings = [f"has no {query.product} for {some(absent, 30)}"] if absent else []
    joined = session.cache.made_from(files, f"{query.stem}.parquet", lambda path: _join(files, levels, path))
    if admin_level == 0:
        settings |= {"region": "region", "relapse_zone": "relapse_zone"}
    return Supply(joined, f"gbOpen, {len(levels)} countries", settings, warnings, licence)


def _levels(query: Query, session: Session) -> list[_Level]:
    if len(query.countries) == 1:
        return [session.ask(_Level, f"api/current/gbOpen/{query.codes[0]}/{query.product}/")]
    listed = session.ask(_Levels, f"api/current/gbOpen/ALL/{query.product}/").root
    by_code = {level.boundaryISO: level for level in listed if level.boundaryISO in query.codes}
    if not by_code:
        raise nothing_for(query)
    return [by_code[code] for code in sorted(by_code)]


def _check(path: Path) -> None:
    if not shapes.parsed(path.read_bytes(), _Shapes).features:
        raise Fault("sent an empty answer: its file has no boundaries")


def _join(files: list[CachedFile], levels: list[_Level], path: Path) -> None:
    frames = []
    for file, level in zip(files, levels, strict=True):
        country = all_countries()[level.boundaryISO]
        frame = gpd.read_file(file.path)[["shapeID", "shapeName", "geometry"]].to_crs(4326)
        frames.append(frame.assign(shapeGroup=country.iso3, region=country.region, relapse_zone=country.relapse_zone))
    pd.concat(frames, ignore_index=True).to_parquet(path)


def _probe(country: Country, session: Session) -> None:
    level = session.ask(_Level, f"api/current/gbOpen/{country.iso3}/ADM0/")
    session.download(level.simplifiedGeometryGeoJSON, _check)


PUBLISHER = Publisher(
    name="geoBoundaries",
    credit="Runfola et al. (2020), geoBoundaries: a global database of political administrative boundaries",
    licence="CC BY 4.0",
    redistributable=True,
    by_hand="Download the level's GeoJSON from geoboundaries.org",
    products={f"ADM{level}": Product(_boundaries, ("simplified",)) for level in range(3)},
    probe=_probe,
)
