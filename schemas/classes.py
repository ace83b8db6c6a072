"""Settings of the classes of endemicity, and of the estimate of cases from them."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from malariacube.schemas.base import Block, Positive, Share, rising
from malariacube.schemas.files import TableFile
from malariacube.schemas.geofiles import RasterFile

CLASSES = ("hypo", "meso", "hyper", "holo")
CLASSES_OF = {"pf": CLASSES, "pv": ("unstable", "stable")}
"""With `free`, they hold all the people."""
CLASS_LAYER = "classes.raster"
URBAN_LAYER = "classes.urban"
Rate = Annotated[float, Field(ge=0)]
AgeRates = tuple[Rate, Rate, Rate]


class EndemicitySettings(Block):
    """People by P. falciparum endemicity class, and by stable or unstable P. vivax risk."""

    pf_breaks: Annotated[tuple[Share, Share, Share], AfterValidator(rising)] = (0.1, 0.5, 0.75)
    """The highest prevalence of the hypo-, meso- and hyper-endemic classes."""
    pv_stable: Positive = 1e-4
    """The cases per person-year from which P. vivax risk is stable."""


class ClassRates(Block):
    """Rural cases per person-year of both species, at ages under 5, 5–14, and 15 and over."""

    hypo: AgeRates = (0.061, 0.061, 0.061)
    """In the hypo-endemic class."""
    meso: AgeRates = (0.45, 0.45, 0.30)
    """In the meso-endemic class."""
    hyper: AgeRates = (1.09, 0.64, 0.12)
    """In the hyper-endemic class."""
    holo: AgeRates = (1.04, 0.587, 0.107)
    """In the holo-endemic class."""


class ClassSettings(Block):
    """The estimate of cases from endemicity classes."""

    raster: RasterFile | None = None
    """Classes: 0 for no risk, and 1 to 4 for hypo- to holo-endemic. By default, from the mapped prevalence."""
    urban: RasterFile | None = None
    """A raster that is 1 in towns and 0 elsewhere. By default, towns are found by `urban_density`."""
    urban_density: Positive = 1000
    """People per km² from which a pixel is urban. It is an assumption."""
    coverage: TableFile | None = None
    """Nets, spraying, the share of cases that are P. falciparum and the people at risk, by unit."""
    trend: TableFile | None = None
    """`unit_id, year, indicator`: a health-system series that carries the estimate on from `base_year`."""
    base_year: int | None = None
    """The year that `trend` starts from. By default, the run's first."""
    rates: ClassRates = ClassRates()
    predictor: Literal["rates", "regression"] = "rates"
    """`regression` takes the meso- and hyper-endemic rates from Korenromp's Table A3."""
    urban_ratio: Rate = 0.3
    """Urban over rural incidence, except in the hypo-endemic class."""
    net_efficacy: Share = 0.5
    """The share of cases that a net prevents. It is an assumption."""
    spray_efficacy: Share = 0.5
    """The share of cases that spraying prevents. It is an assumption."""
    pf_share: Share = 1
    """The share of cases that are P. falciparum, wherever `coverage` gives none. It is an assumption."""
    fallback: bool = False
    """Whether a top-level unit with no reports takes the estimate as its total. It needs `raster`."""
    fallback_spread: float = Field(3, ge=1)
    """The 95% limits of such a total are this many times lower and higher. It is an assumption."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.fallback and not self.raster:
            raise ValueError("`fallback` needs `raster`, as a country with no reports has no mapped prevalence")
        return self

    def rasters(self) -> dict[str, tuple[str, RasterFile]]:
        layers = ((CLASS_LAYER, "classes", self.raster), (URBAN_LAYER, "values", self.urban))
        return {name: (kind, file) for name, kind, file in layers if file}


FALLBACK = "the class estimate"
"""The origin of its rows in the case table."""
