"""The rasters of a run, each checked and identified by its contents."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from malariacube.geo.grid import Grid
from malariacube.models.maps.pieces import POPULATION, covariate_layer, limits_layer
from malariacube.readers.files import checksum
from malariacube.readers.rasters import open_raster
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import RasterFile
from malariacube.schemas.settings import RunSettings

Kind = Literal["people", "values", "presence"]
EVERY_YEAR = 0


@dataclass(frozen=True)
class Source:
    """One raster file. Where it lies is no part of its identity."""

    file: RasterFile = field(compare=False)
    name: str = field(compare=False)
    """The path that the user gave, which `file` leaves when it is copied for remote workers."""
    sha256: str
    options: str


@dataclass(frozen=True)
class Layer:
    """A quantity on the grid: a file for each year, or one under `EVERY_YEAR`."""

    kind: Kind
    sources: Mapping[int, Source]


def wanted_layers(settings: RunSettings) -> dict[str, tuple[Kind, RasterFile]]:
    """Every raster by layer name. Any block of the settings adds its own through a `rasters()` method."""
    layers: dict[str, tuple[Kind, RasterFile]] = {POPULATION: ("people", settings.population)}
    layers |= {covariate_layer(name): ("values", file) for name, file in settings.covariates.items()}
    layers |= {limits_layer(s): ("presence", file) for s, file in settings.limits.items() if s in settings.species}
    for _, block in settings:
        if callable(rasters := getattr(block, "rasters", None)):
            layers |= rasters()
    return layers


def read_layer(kind: Kind, file: RasterFile, years: Sequence[int], grid: Grid | None, findings: Findings) -> Layer:
    """Check each file's header, and raise every fault. Values are read later, by the workers."""
    sources, faults = {}, Findings()
    for year in years if "{year}" in file.path else [EVERY_YEAR]:
        own = file.model_copy(update={"path": file.path.replace("{year}", str(year))})
        with faults.collecting(), open_raster(own, findings) as raster:
            if grid is not None and raster.window(grid) is None:
                bounds = ", ".join(f"{edge:.2f}" for edge in grid.bounds)
                remedy = "Supply a raster of the same place, and check the CRS of both"
                faults.problem(own.path, f"misses the units, which lie within {bounds} (W, S, E, N)", remedy)
            sources[year] = Source(own, own.path, checksum(own.path), own.model_dump_json(exclude={"path"}))
    faults.stop_on_problems()
    return Layer(kind, sources)
