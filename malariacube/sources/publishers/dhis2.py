"""A programme's own organisation units, counts and reporting rates, from its DHIS2 server.

It follows the chapters "Analytics", "Metadata" and "Overview" of the DHIS2 Developer Guide. Lists of metadata come in
pages with a `pager`. `organisationUnits.geojson` leaves out the units that have no geometry. Analytics refuses a query
whose answer passes the server's limit of rows, and leaves out every combination that has no value.
"""

import datetime
import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import pandas as pd
from pydantic import BaseModel, ConfigDict

from malariacube.schemas.errors import some
from malariacube.schemas.report_tables import REPORTS
from malariacube.schemas.sources import DHIS2_ID
from malariacube.sources import shapes
from malariacube.sources.countries import Country
from malariacube.sources.publisher import TABLE_SETTINGS, Product, Publisher, Query, Supply, nothing_for, table_file
from malariacube.sources.session import Session
from malariacube.sources.transfer import Fault

Item = TypeVar("Item")

IDS_IN_A_URL = 200
"""So many keep a request under the 4 kB that some web servers allow."""
_MOST_ROWS = 50_000
_PAGE_SIZE = 1000
_PLAIN_ROWS: dict[str, Any] = {"skipMeta": "true", "skipRounding": "true"}
_COUNTS = (
    *("cases", "cases_lower", "cases_upper", "pf", "pv", "mixed", "deaths", "population"),
    *(name for name, column in REPORTS.columns.items() if (column.metadata or {}).get("adds") and name != "api"),
)
"""The columns that data elements can fill."""


class Metadatum(BaseModel):
    model_config = ConfigDict(extra="allow")

    id: str


class _Pager(BaseModel):
    pageCount: int
    total: int


class Listing(BaseModel):
    """Its list bears the name of the resource."""

    pager: _Pager
    organisationUnits: list[Metadatum] | None = None
    dataElements: list[Metadatum] | None = None
    dataSets: list[Metadatum] | None = None
    indicators: list[Metadatum] | None = None


class _OutlineFeature(BaseModel):
    id: str
    geometry: dict[str, Any] | None


class _OutlineFeatures(BaseModel):
    features: list[_OutlineFeature]


class _Header(BaseModel):
    name: str


class _Analytics(BaseModel):
    headers: list[_Header]
    rows: list[list[str]]


class _SystemSettings(BaseModel):
    keyAnalyticsMaxLimit: int = 0


def listed(ask: Callable[..., Listing], resource: str, fields: str, filters: Sequence[str] = ()) -> list[dict]:
    """Every page of a list of metadata. `ask` is like `Session.ask`."""
    items: list[dict] = []
    page = 0
    while True:
        page += 1
        paging = {"order": "id:asc", "pageSize": _PAGE_SIZE, "page": page}
        listing = ask(Listing, f"api/{resource}.json", {"fields": fields, "filter": list(filters)} | paging)
        if (on_page := getattr(listing, resource)) is None:
            raise shapes.changed(f"`{resource}` is missing")
        items += [item.model_dump() for item in on_page]
        if page >= listing.pager.pageCount or not on_page:
            break
    if len({item["id"] for item in items}) != listing.pager.total:
        raise Fault(f"sent {len(items)} of its {listing.pager.total} {resource}")
    return items


def batches(items: Sequence[Item], size: int) -> Iterator[Sequence[Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _level(query: Query) -> int:
    if not re.fullmatch("[1-9]", level := query.options.get("level", "")):
        raise query.mistake("needs a `level`", "Give DHIS2's own number, in which the country is 1, as in ?level=3")
    return int(level)


def _org_units(query: Query, session: Session) -> list[dict]:
    """Those down to the level, and inside `within` if that is given."""
    filters = [f"level:le:{_level(query)}"]
    if within := query.options.get("within"):
        if not re.fullmatch(DHIS2_ID, within):
            raise query.mistake(f"has `within={within}`", "Give the id of one organisation unit")
        filters.append(f"path:like:{within}")
    units = listed(session.ask, "organisationUnits", "id,name,level,parent[id]", filters)
    if any(not {"name", "level"} <= set(unit) for unit in units):
        raise shapes.changed("an organisation unit lacks `name` or `level`")
    if not any(unit["level"] == _level(query) for unit in units):
        raise nothing_for(query)
    return units


def _units(query: Query, session: Session) -> Supply:
    units = _org_units(query, session)
    levels = sorted({unit["level"] for unit in units})
    outlines = session.ask(_OutlineFeatures, "api/organisationUnits.geojson", {"level": levels}).features
    geometries = {outline.id: outline.geometry for outline in outlines}
    ids = {unit["id"] for unit in units}
    if not any(geometries.get(unit_id) for unit_id in ids):
        raise Fault("sent an empty answer: none of its organisation units has an outline")
    features = []
    for unit in units:
        parent = (unit.get("parent") or {}).get("id")
        about = {
            "id": unit["id"],
            "name": unit["name"],
            "level": unit["level"],
            "parent": parent if parent in ids else "",
        }
        features.append({"type": "Feature", "properties": about, "geometry": geometries.get(unit["id"])})
    content = json.dumps({"type": "FeatureCollection", "features": features}).encode()
    return Supply(session.cache.keep(f"{query.stem}.geojson", content), f"levels {some(levels)}")


def _items(query: Query) -> dict[str, list[str]]:
    """The items of the data dimension that add up to each column."""
    items = {column: query.options[column].split(",") for column in _COUNTS if column in query.options}
    if not items:
        remedy = "Give ids as in ?cases=ID,ID. `malariacube dhis2-find` finds them by name"
        raise query.mistake("names no data element", remedy)
    data_set = query.options.get("completeness")
    for item in [*(item for ids in items.values() for item in ids), *([] if data_set is None else [data_set])]:
        if not re.fullmatch(rf"{DHIS2_ID}(\.{DHIS2_ID})?", item):
            raise query.mistake(f"{item!r} is not a DHIS2 id", "`malariacube dhis2-find` finds ids by name")
    return items | ({"completeness": [f"{data_set}.REPORTING_RATE"]} if data_set else {})


def _periods(query: Query, today: datetime.date) -> tuple[str, list[list[str]]]:
    """Their kind, and those of each year. A period that has not ended would pass for a whole one."""
    kinds = ("year", "month") if "completeness" in query.options else ("month", "year")
    kind = query.choice("period", *kinds)
    years: Sequence[int] = query.years
    if span := query.options.get("years"):
        if not (match := re.fullmatch(r"(\d{4})-(\d{4})", span)):
            raise query.mistake(f"has `years={span}`", "Give the first and the last, as in years=2019-2024")
        years = range(int(match[1]), int(match[2]) + 1)
    if kind == "year":
        return kind, [[str(year)] for year in years if year < today.year]
    months = [
        [f"{year}{month:02d}" for month in range(1, 13) if (year, month) < today.timetuple()[:2]] for year in years
    ]
    return kind, [of_year for of_year in months if of_year]


def _values(items: list[str], periods: list[list[str]], units: list[str], session: Session) -> Iterator[list[str]]:
    """Rows of item, period, unit and value, in requests whose answers cannot pass the server's limit."""
    settings = session.ask(_SystemSettings, "api/systemSettings.json", {"key": "keyAnalyticsMaxLimit"})
    most_rows = min(settings.keyAnalyticsMaxLimit or _MOST_ROWS, _MOST_ROWS)
    for of_year in periods:
        for some_units in batches(units, min(max(most_rows // (len(items) * len(of_year)), 1), IDS_IN_A_URL)):
            dimensions = {"dx": items, "pe": of_year, "ou": some_units}
            parameters = {"dimension": [f"{name}:{';'.join(ids)}" for name, ids in dimensions.items()]}
            answer = session.ask(_Analytics, "api/analytics.json", parameters | _PLAIN_ROWS)
            names = [header.name for header in answer.headers]
            if answer.rows and not (
                {*dimensions, "value"} <= set(names) and {len(names)} == set(map(len, answer.rows))
            ):
                raise shapes.changed(f"its columns are {some(names)}")
            yield from ([row[names.index(name)] for name in (*dimensions, "value")] for row in answer.rows)


def _analytics(query: Query, session: Session) -> Supply:
    items = _items(query)
    kind, periods = _periods(query, session.today)
    units = [unit["id"] for unit in _org_units(query, session) if unit["level"] == _level(query)]
    wanted = sorted({item for ids in items.values() for item in ids})
    rows = pd.DataFrame(_values(wanted, periods, units, session), columns=["item", "period", "unit_id", "value"])
    if silent := sorted(set(wanted) - set(rows["item"])):
        raise Fault(f"sent an empty answer: it has no value of {some(silent)} at this level in these years")
    try:
        values = rows.assign(value=rows["value"].map(float)).pivot(index=["unit_id", "period"], columns="item")["value"]
    except ValueError:
        raise shapes.changed("a value is not a number, or comes twice") from None

    # DHIS2 stores no zeros by default, so beside another count of the same report a missing one is zero.
    counts = {column: values[ids].sum(axis=1) for column, ids in items.items() if column != "completeness"}
    has_report = values[[item for column in counts for item in items[column]]].notna().any(axis=1)
    table = pd.DataFrame(counts)[has_report]
    warnings = []
    if max(query.years) >= session.today.year:
        warnings.append(f"has only the periods that had ended by {session.today}; `fetch --refresh` adds later ones")
    if "completeness" in items:
        rate = values[items["completeness"][0]][has_report] / 100
        if impossible := int(((rate <= 0) | (rate > 1)).sum()):
            warnings.append(f"has {impossible} reporting rates of 0, taken as unknown, or above 100%, taken as 100%")
        table["completeness"] = rate.where(rate > 0).clip(upper=1)
    table = table.reset_index().rename(columns={"period": "year"} if kind == "year" else {})
    version = f"{periods[0][0]} to {periods[-1][-1]}"
    return Supply(table_file(table, query, session), version, TABLE_SETTINGS, warnings)


def _probe(_: Country, session: Session) -> None:
    roots = listed(session.ask, "organisationUnits", "id", ["level:le:1"])
    parameters = {"fields": "id", "filter": ["domainType:eq:AGGREGATE", "aggregationType:eq:SUM"], "pageSize": 1}
    elements = session.ask(Listing, "api/dataElements.json", parameters).dataElements
    if not roots or not elements:
        raise Fault("sent an empty answer")
    list(_values([elements[0].id], [[str(session.today.year - 1)]], [roots[0]["id"]], session))


PUBLISHER = Publisher(
    name="DHIS2",
    credit="The programme's own DHIS2",
    licence="The programme's own data, not to be passed on without its leave",
    redistributable=False,
    by_hand="Download a pivot table, or the organisation units as GeoJSON, from DHIS2 itself",
    products={
        "units": Product(_units, ("level", "within")),
        "analytics": Product(_analytics, ("level", "within", "period", "years", "completeness", *_COUNTS)),
    },
    probe=_probe,
    by_country=False,
    is_private=True,
)
