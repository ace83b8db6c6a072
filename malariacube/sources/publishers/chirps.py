"""Each year's rain from CHIRPS 2.0, at 3′ between 50°S and 50°N.

It follows the README and the folders of data.chc.ucsb.edu/products/CHIRPS-2.0. The files do not declare that -9999
stands for the sea.
"""

from malariacube.sources import shapes
from malariacube.sources.countries import Country
from malariacube.sources.publisher import Product, Publisher, Query, Supply
from malariacube.sources.session import Session

_FILE = "products/CHIRPS-2.0/global_annual/tifs/chirps-v2.0.{year}.tif"
_FIRST_YEAR = 1981


def _rain(query: Query, session: Session) -> Supply:
    files = {year: session.download(_FILE.format(year=year), shapes.check_tiff) for year in query.years}
    return Supply(session.cache.series("chirps_rain_{year}.tif", files), "2.0", {"nodata": -9999})


def _probe(_: Country, session: Session) -> None:
    session.peek_at_tiff(_FILE.format(year=_FIRST_YEAR))


PUBLISHER = Publisher(
    name="CHIRPS",
    credit="Funk et al. (2015), the Climate Hazards Center's InfraRed Precipitation with Stations",
    licence="Public domain",
    redistributable=True,
    by_hand="List the years that it has in the block's `years`. Or download their files from data.chc.ucsb.edu",
    products={"rain": Product(_rain)},
    probe=_probe,
    by_country=False,
)
