"""Settings that say where a species can be transmitted."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from malariacube.schemas.base import Location, Positive
from malariacube.schemas.files import TableFile
from malariacube.schemas.geofiles import RasterFile
from malariacube.schemas.inputs import CovariateFile

INGREDIENTS = ("temperature", "elevation", "greenness", "duffy_negative")
INGREDIENT_LAYERS = "limits_from."


def ingredient_layer(species: str, ingredient: str) -> str:
    return f"{INGREDIENT_LAYERS}{species}.{ingredient}"


class SpeciesLimits(RasterFile):
    """Where one species can be transmitted. People are at risk only where all that is given here allows it."""

    path: Location | None = None  # type: ignore[assignment]
    """A finished raster that is above zero where transmission is possible."""
    temperature: CovariateFile | None = None
    """The mean temperature of each month in °C, as twelve bands or a dated stack. A place is too cold if in no month
    the parasite can develop within a mosquito's life."""
    elevation: CovariateFile | None = None
    """Heights in metres. Where the temperatures' cells are coarser than the pixels, valleys in a cell are then warmer
    than its hills."""
    degree_days: Positive | None = None
    """The degree-days that the parasite needs to develop. By default 111 for P. falciparum and 105 for P. vivax."""
    base_temperature: float | None = None
    """The temperature in °C above which they are counted. By default 16 for P. falciparum and 14.5 for P. vivax."""
    longest_life: Positive = 31
    """A mosquito's longest life, in days."""
    greenness: CovariateFile | None = None
    """NDVI, as the year's greatest or as a stack of its months. A place is too dry if its greenest month is bare."""
    bare: float = Field(0.15, ge=-1, le=1)
    """The NDVI below which land is bare."""
    duffy_negative: CovariateFile | None = None
    """The share of people who are Duffy negative, and so are not at risk of P. vivax."""
    free: TableFile | None = None
    """Units that are free of malaria: `unit_id`, and optionally the `first_year` and `last_year` of that."""

    @field_validator("temperature", "greenness")
    @classmethod
    def _highest_month(cls, file: CovariateFile | None) -> CovariateFile | None:
        return file and file.model_copy(update={"annual": "max"})

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not (self.path or self.is_computed):
            raise ValueError("needs a `path`, or one of `temperature`, `greenness`, `duffy_negative` and `free`")
        if self.elevation and not self.temperature:
            raise ValueError("`elevation` only sharpens a `temperature`, which is missing")
        return self

    @property
    def is_computed(self) -> bool:
        return bool(self.free or self.ingredients)

    @property
    def ingredients(self) -> dict[str, CovariateFile]:
        return {name: file for name in INGREDIENTS if (file := getattr(self, name))}

    def layers(self, species: str, finished_layer: str) -> dict[str, Any]:
        """The kind and the file of each of its rasters, by layer name."""
        layers: dict[str, Any] = {ingredient_layer(species, n): ("values", f) for n, f in self.ingredients.items()}
        if self.path:
            layers[finished_layer] = "presence", RasterFile(**self.model_dump(include=set(RasterFile.model_fields)))
        return layers
