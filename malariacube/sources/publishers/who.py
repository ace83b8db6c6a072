"""National cases and deaths from WHO's Global Health Observatory.

It follows "GHO OData API" at who.int/data/gho/info/gho-odata-api: `/api/INDICATOR?$filter=` gives a row for each place
and year. As OData 4 lays down, an answer that is cut into pages ends in `@odata.nextLink`.
"""

import pandas as pd
from pydantic import BaseModel, Field

from malariacube.schemas.errors import some
from malariacube.sources import shapes
from malariacube.sources.countries import Country
from malariacube.sources.publisher import TABLE_SETTINGS, Product, Publisher, Query, Supply, nothing_for, table_file
from malariacube.sources.session import Session
from malariacube.sources.transfer import Fault

_COUNTS = {
    "estimated_cases": ("MALARIA_EST_CASES", "cases"),
    "reported_cases": ("MALARIA_TOTAL_CASES", "cases"),
    "confirmed_cases": ("MALARIA_CONF_CASES", "cases"),
    "deaths": ("MALARIA_EST_DEATHS", "deaths"),
}
"""The indicator of each product, and the column that it fills."""
_SPECIES = {"pf": "MALARIA_PF_INDIG", "pv": "MALARIA_PV_INDIG"}
_KEY = ["unit_id", "year"]


class _Fact(BaseModel):
    unit_id: str | None = Field(alias="SpatialDim")
    year: int = Field(alias="TimeDim")
    value: float | None = Field(alias="NumericValue")
    lower: float | None = Field(alias="Low")
    upper: float | None = Field(alias="High")
    updated: str | None = Field(None, alias="Date")


class _Facts(BaseModel):
    value: list[_Fact]
    next_link: str | None = Field(None, alias="@odata.nextLink")


def _facts(indicator: str, codes: list[str], session: Session) -> pd.DataFrame:
    condition = f"SpatialDim eq '{codes[0]}'" if len(codes) == 1 else "SpatialDimType eq 'COUNTRY'"
    pages = [session.ask(_Facts, f"api/{indicator}", {"$filter": condition})]
    followed = set()
    while link := pages[-1].next_link:
        if link in followed:
            raise Fault("sent pages that never end")
        followed.add(link)
        pages.append(session.ask(_Facts, link if "://" in link else f"api/{link}"))
    facts = pd.DataFrame([dict(fact) for page in pages for fact in page.value], columns=list(_Fact.model_fields))
    facts = facts[facts["unit_id"].isin(codes) & facts["value"].notna()]
    if facts.duplicated(_KEY).any():
        raise shapes.changed(f"{indicator} has several rows for a country and year")
    return facts.astype({"value": float, "lower": float, "upper": float})


def _counts(query: Query, session: Session) -> Supply:
    indicator, column = _COUNTS[query.product]
    facts = _facts(indicator, query.codes, session)
    if facts.empty:
        raise nothing_for(query)
    warnings = []
    if absent := sorted(set(query.codes) - set(facts["unit_id"])):
        warnings.append(f"has nothing for {some(absent, 30)}")
    if absent_years := sorted(set(query.years) - set(facts["year"])):
        warnings.append(f"has nothing for {some(absent_years)}")
    # WHO rounds its bounds and not its estimates, so a bound can fall on the wrong side.
    has_bounds = facts["lower"].notna() & facts["upper"].notna()
    lower = facts["lower"].clip(upper=facts["value"]).where(has_bounds)
    upper = facts["upper"].clip(lower=facts["value"]).where(has_bounds)
    if widened := int((has_bounds & ((lower != facts["lower"]) | (upper != facts["upper"]))).sum()):
        warnings.append(f"has {widened} estimates outside their rounded bounds, which were widened to hold them")
    table = facts[_KEY].assign(**{column: facts["value"], f"{column}_lower": lower, f"{column}_upper": upper})
    return _supply(table, facts, indicator, warnings, query, session)


def _species(query: Query, session: Session) -> Supply:
    facts = pd.concat(_facts(code, query.codes, session).assign(species=name) for name, code in _SPECIES.items())
    table = facts.pivot(index=_KEY, columns="species", values="value").reindex(columns=list(_SPECIES)).reset_index()
    return _supply(table, facts, ", ".join(_SPECIES.values()), [], query, session)


def _supply(
    table: pd.DataFrame, facts: pd.DataFrame, indicator: str, warnings: list[str], query: Query, session: Session
) -> Supply:
    if unit_id := query.options.get("unit"):
        if len(query.countries) > 1:
            raise query.mistake("gives several countries one `unit`", "Remove the option")
        table = table.assign(unit_id=unit_id)
    file = table_file(table, query, session)
    updated = max(facts["updated"].dropna(), default="")[:10]
    return Supply(file, f"{indicator} of {updated}" if updated else indicator, TABLE_SETTINGS, warnings)


def _probe(country: Country, session: Session) -> None:
    if _facts(_COUNTS["estimated_cases"][0], [country.iso3], session).empty:
        raise Fault("sent an empty answer")


PUBLISHER = Publisher(
    name="WHO's Global Health Observatory",
    credit="World Health Organization, Global Health Observatory",
    licence="CC BY-NC-SA 3.0 IGO",
    redistributable=True,
    by_hand="Make a table of the figures in the annexes of the World Malaria Report",
    products=dict.fromkeys(_COUNTS, Product(_counts, ("unit",))) | {"species": Product(_species, ("unit",))},
    probe=_probe,
)
