"""The one interface of all sources: a `Publisher` has `Product`s, each of which turns a `Query` into a `Supply`."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import pandas as pd

from malariacube.schemas.errors import InputError, Problem, some
from malariacube.sources.cache import CachedFile, sha256_of
from malariacube.sources.countries import ENDEMIC, Country
from malariacube.sources.session import Session
from malariacube.sources.transfer import Fault


@dataclass(frozen=True)
class Query:
    """A source as `publisher://AREA/product?option=value` names it, and what the run needs of it."""

    source: str
    scheme: str
    area: str
    product: str
    options: Mapping[str, str]
    countries: tuple[Country, ...]
    years: tuple[int, ...]
    species: tuple[str, ...]

    @property
    def stem(self) -> str:
        """A name for its file, which messages will quote."""
        area = self.area if self.area == ENDEMIC or len(self.countries) < 4 else f"{len(self.countries)}_countries"
        return "_".join(filter(None, (self.scheme, area.replace(",", "_"), self.product)))

    @property
    def codes(self) -> list[str]:
        return [country.iso3 for country in self.countries]

    def choice(self, option: str, *allowed: str) -> str:
        """The option's value, or else the first that is allowed."""
        value = self.options.get(option, allowed[0])
        if value not in allowed:
            raise self.mistake(f"has `{option}={value}`", f"Choose from {some(allowed)}")
        return value

    def mistake(self, cause: str, remedy: str) -> InputError:
        return InputError(Problem(self.source, cause, remedy))

    def years_within(self, published: Collection[int], warnings: list[str]) -> list[int]:
        """The published year nearest to each that is wanted."""
        if not published:
            raise nothing_for(self)
        if absent := [year for year in self.years if year not in published]:
            warnings.append(f"has nothing for {some(absent)}, so the nearest years stand in")
        return sorted({min(published, key=lambda other: abs(other - year)) for year in self.years})


@dataclass(frozen=True)
class Supply:
    """A file that the readers can read."""

    file: CachedFile
    version: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    """How to read it, where the user's block does not say."""
    warnings: list[str] = field(default_factory=list)
    """Each follows the source's name."""
    licence: str = ""
    """Where it differs from file to file."""
    regions: gpd.GeoDataFrame | None = None
    """For a table of survey regions, which are yet to be tied to the run's units: `unit_id, name, survey`."""

    @property
    def sha256(self) -> str:
        if self.regions is None:
            return self.file.sha256
        return sha256_of(f"{self.file.sha256} {self.regions.geometry.to_wkb(hex=True).tolist()}")


@dataclass(frozen=True)
class Product:
    supply: Callable[[Query, Session], Supply]
    options: tuple[str, ...] = ()


@dataclass(frozen=True)
class Publisher:
    name: str
    credit: str
    licence: str
    redistributable: bool
    by_hand: str
    """How to get the file without the service: the start of a sentence."""
    products: Mapping[str, Product]
    probe: Callable[[Country, Session], object]
    """Asks a small question, and raises `Fault` unless the answer has the expected shape."""
    by_country: bool = True
    is_private: bool = False
    """Its answers depend on who asks and change from day to day, so projects do not share them."""


def nothing_for(query: Query) -> Fault:
    return Fault(f"sent an empty answer: it has no {query.product} for {query.area or 'this request'}")


def table_file(table: pd.DataFrame, query: Query, session: Session) -> CachedFile:
    """The rows of all pages under the readers' own headings, in an order that does not depend on the publisher's."""
    if table.empty:
        raise nothing_for(query)
    text = table.sort_values(list(table.columns)).to_csv(index=False, lineterminator="\n")
    return session.cache.keep(f"{query.stem}.csv", text.encode())


TABLE_SETTINGS = {"separator": ",", "decimal": "."}
"""Of a `table_file`."""
