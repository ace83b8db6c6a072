"""A module for each publisher, and the addresses that name their products."""

from difflib import get_close_matches
from urllib.parse import parse_qsl

from malariacube.schemas.errors import InputError, Problem, some
from malariacube.sources.countries import countries_of
from malariacube.sources.publisher import Publisher, Query
from malariacube.sources.publishers import chirps, dhis2, dhs, geoboundaries, malaria_atlas, who, worldclim, worldpop

PUBLISHERS: dict[str, Publisher] = {
    "geoboundaries": geoboundaries.PUBLISHER,
    "worldpop": worldpop.PUBLISHER,
    "who": who.PUBLISHER,
    "dhs": dhs.PUBLISHER,
    "map": malaria_atlas.PUBLISHER,
    "worldclim": worldclim.PUBLISHER,
    "chirps": chirps.PUBLISHER,
    "dhis2": dhis2.PUBLISHER,
}


def query_of(source: str, years: tuple[int, ...], species: tuple[str, ...]) -> Query:
    """Read `publisher://AREA/product?option=value`, or raise `InputError`."""
    scheme, rest = source.split("://", 1)
    path, _, option_text = rest.partition("?")
    area, _, product = path.rpartition("/")
    publisher = PUBLISHERS[scheme]
    if product not in publisher.products or bool(area) != publisher.by_country:
        nearest = get_close_matches(product, publisher.products, 1, 0)[0]
        example = f"{scheme}://{'ISO3/' * publisher.by_country}{nearest}"
        remedy = f"Write it as in {example}. Its products are {some(publisher.products)}"
        raise InputError(Problem(source, f"names no product of {publisher.name}", remedy))
    pairs = parse_qsl(option_text, keep_blank_values=True)
    options = dict(pairs)
    if len(options) < len(pairs):
        raise InputError(Problem(source, "repeats an option", "Give it once, with commas between its values"))
    allowed = publisher.products[product].options
    if unknown := [name for name in options if name not in allowed]:
        remedy = f"Its options are {some(allowed, 30)}" if allowed else "It takes none"
        raise InputError(Problem(source, f"has the unknown option {some(unknown)}", remedy))
    return Query(source, scheme, area, product, options, countries_of(area) if area else (), years, species)
