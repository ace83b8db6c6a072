"""People in cells of 1 km, by year, from WorldPop.

It follows "REST API" at worldpop.org/sdi/introapi: `/rest/data/pop/DATASET?iso3=` lists a record for each year, with
links to its files. A listing of global mosaics has no links, and `?id=` gives them.
"""

from pydantic import BaseModel, field_validator

from malariacube.sources import shapes
from malariacube.sources.countries import Country
from malariacube.sources.publisher import Product, Publisher, Query, Supply
from malariacube.sources.session import Session
from malariacube.sources.transfer import Fault

_COUNTRY_DATASETS = ("G2_CN_POP_R25A_1km", "wpicuadj1km")
_MOSAIC_DATASETS = ("G2_MOS_POP_R25A_1km", "wpgp1km")
"""The series from 2015 on, and the older one that reaches back to 2000."""


class _Year(BaseModel):
    id: str | int
    popyear: int
    files: list[str] | None = None


class _Years(BaseModel):
    data: list[_Year]

    @field_validator("data", mode="before")
    @classmethod
    def _as_list(cls, data: object) -> object:
        """A record that is asked for by its id comes alone."""
        return [data] if isinstance(data, dict) else data


def _population(query: Query, session: Session) -> Supply:
    is_one_country = len(query.countries) == 1
    datasets = _COUNTRY_DATASETS if is_one_country else _MOSAIC_DATASETS
    if dataset := query.options.get("dataset"):
        if not dataset.isidentifier():
            raise query.mistake(f"has `dataset={dataset}`", f"Give one of WorldPop's aliases, such as {datasets[0]}")
        datasets = (dataset, dataset)
    parameters = {"iso3": query.codes[0]} if is_one_country else None
    records: dict[int, tuple[str, _Year]] = {}
    for dataset in dict.fromkeys(datasets):
        if not records or min(query.years) < min(records):
            listed = session.ask(_Years, f"rest/data/pop/{dataset}", parameters).data
            records = {record.popyear: (dataset, record) for record in listed} | records

    warnings: list[str] = []
    years = query.years_within(records, warnings)
    used = list(dict.fromkeys(records[year][0] for year in years))
    if len(used) > 1:
        warnings.append(f"joins the series {used[0]} to {used[1]}, so people may leap between them")
    files = {year: session.download(_link(*records[year], session), shapes.check_tiff) for year in years}
    series = session.cache.series(f"{query.stem}_{{year}}.tif", files)
    return Supply(series, ", ".join(used), {"years": years}, warnings)


def _link(dataset: str, record: _Year, session: Session) -> str:
    records = [record] if record.files else session.ask(_Years, f"rest/data/pop/{dataset}", {"id": record.id}).data
    links = [link for one in records for link in one.files or () if link.lower().endswith(".tif")]
    if len(links) != 1:
        raise shapes.changed(f"{record.popyear} has {len(links)} GeoTIFFs")
    return links[0]


def _probe(country: Country, session: Session) -> None:
    dataset = _COUNTRY_DATASETS[0]
    if not (records := session.ask(_Years, f"rest/data/pop/{dataset}", {"iso3": country.iso3}).data):
        raise Fault("sent an empty answer")
    session.peek_at_tiff(_link(dataset, records[0], session))


PUBLISHER = Publisher(
    name="WorldPop",
    credit="WorldPop, University of Southampton",
    licence="CC BY 4.0",
    redistributable=True,
    by_hand="Download the population counts at 1 km from hub.worldpop.org",
    products={"population": Product(_population, ("dataset",))},
    probe=_probe,
)
