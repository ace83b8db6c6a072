"""What must be known of a country before anything is downloaded.

Names and extents in `countries.csv` are Natural Earth's. `species` follows the counts that countries have reported to
WHO since 2015, and is blank where WHO estimates no cases. `covered_by` lists the products that are known to hold it,
and marks the country that a `probe` asks about.
"""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from rapidfuzz import fuzz, utils

from malariacube.schemas.errors import InputError, Problem

ENDEMIC = "endemic"
"""In place of a country's code, every country for which WHO estimates cases."""


@dataclass(frozen=True)
class Country:
    iso3: str
    iso2: str
    name: str
    region: str
    """The group of countries that is fitted together in a run of the world."""
    relapse_zone: str
    species: tuple[str, ...]
    covered_by: tuple[str, ...]
    bounds: tuple[float, ...]
    """West, south, east and north, in degrees, with a margin."""


@cache
def all_countries() -> dict[str, Country]:
    text = (files(__package__) / "countries.csv").read_text(encoding="utf-8")
    countries = {}
    for row in csv.DictReader(text.splitlines()):
        lists = {name: tuple(row.pop(name).split()) for name in ("species", "covered_by")}
        bounds = tuple(float(edge) for edge in row.pop("bounds").split())
        countries[row["iso3"]] = Country(**row, species=lists["species"], covered_by=lists["covered_by"], bounds=bounds)
    return countries


def countries_of(area: str) -> tuple[Country, ...]:
    """The countries of `endemic`, or of ISO codes with commas between them."""
    if area == ENDEMIC:
        return tuple(country for country in all_countries().values() if country.species)
    return tuple(dict.fromkeys(map(country_of, area.split(","))))


def country_of(code: str) -> Country:
    """The country with this three-letter ISO code, in any letter case. An unknown code is told the nearest."""
    if country := all_countries().get(code.strip().upper()):
        return country
    nearest = ", ".join(f"{country.iso3} ({country.name})" for country in _nearest(code))
    raise InputError(Problem(f"country {code!r}", "is not a three-letter ISO code", f"The nearest is {nearest}"))


def _nearest(code: str) -> list[Country]:
    """By two-letter code, by a name or its start or initials, or by a slip in a code. Malarious ones come first."""
    wanted = utils.default_process(code)
    countries = list(all_countries().values())
    if by_short_code := [country for country in countries if country.iso2.lower() == wanted]:
        return by_short_code

    def likeness(country: Country) -> float:
        name = utils.default_process(country.name)
        iso3 = country.iso3.lower()
        if len(wanted) > 3:
            return max(fuzz.WRatio(wanted, name) - 1, fuzz.ratio(wanted, name), fuzz.ratio(wanted, iso3))
        same_places = sum(typed == right for typed, right in zip(wanted, iso3, strict=False))
        is_swap = sorted(wanted) == sorted(iso3)
        initials = "".join(word[0] for word in country.name.split() if word[0].isupper()).lower()
        fits_name = wanted == initials or any(word.startswith(wanted) for word in name.split())
        return max(100 * fits_name, 90 * is_swap, fuzz.ratio(wanted, iso3)) + same_places

    scores = {country: likeness(country) + 2 * bool(country.species) for country in countries}
    return [country for country in countries if scores[country] == max(scores.values())][:5]
