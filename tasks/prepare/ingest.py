"""Ingest: put one year of a raster on the grid, as Zarr, a block at a time."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from affine import Affine

from malariacube.geo.grid import Grid
from malariacube.geo.regrid import Raster, regrid_values
from malariacube.models.preparation.stacks import filled, summarised
from malariacube.readers.rasters.classes import Codes
from malariacube.readers.rasters.layers import Stack
from malariacube.readers.rasters.raster import Rasters
from malariacube.schemas.errors import Findings
from malariacube.schemas.inputs import CovariateFile
from malariacube.store.arrays import BLOCK, layer_files
from malariacube.store.checkpoint import Output
from malariacube.tasks.job import Notes

Blocks = Sequence[tuple[int, int]]
_VALUES_AT_ONCE = 4_000_000  # dates × cells, while gaps are filled


def write_layer(output: Output, grid: Grid, blocks: Iterable[tuple[tuple[int, int], np.ndarray]]) -> None:
    for name, content in layer_files(grid, iter(blocks)):
        output.write(name, content)


def ingest_values(output: Output, stack: Stack, grid: Grid, blocks: Blocks, presence: bool) -> Notes:
    """Fill each date's gaps, summarise its cells in each pixel, and then summarise the dates."""
    findings = Findings()
    file = stack.first.file
    recipe = file if isinstance(file, CovariateFile) else CovariateFile(path=file.path)
    with Rasters(findings) as files:
        rasters = [files.open(source.file, name=source.name) for source in stack.sources]
        codes = Codes(possible=isinstance(file, CovariateFile) and not (file.classes or file.index))
        rasters[0] = codes.watching(rasters[0])

        def summary(part: Grid) -> np.ndarray:
            dates = _without_gaps(rasters, stack, part, recipe) if recipe.fill_gaps else rasters
            images = (regrid_values(date, part, presence=presence, summary=recipe.spatial) for date in dates)
            return next(images) if len(rasters) == 1 else summarised(images, recipe.annual or "mean")

        def block(window: Grid) -> np.ndarray:
            side = _side(rasters[0], len(rasters), window, recipe.fill_distance) if recipe.fill_gaps else BLOCK
            values = np.empty(window.shape, np.float32)
            for part in (window.tile(index, side) for index in window.tiles(side)):
                values[part.inside(window)] = summary(part)
            return values

        write_layer(output, grid, ((index, block(grid.tile(index, BLOCK))) for index in blocks))
    codes.review(stack.first.name, findings)
    return Notes(warnings=stack.of_series(findings.warnings), doubts=stack.of_series(findings.doubts))


def _side(raster: Raster, dates: int, grid: Grid, margin: int) -> int:
    """The side, in pixels, of the largest square whose cells fit in memory for all dates."""
    cells = max(math.sqrt(_VALUES_AT_ONCE / dates) - 2 * margin, 2 * margin)
    return max(int(cells * raster.cell_size(grid)), 1)


def _without_gaps(rasters: list[Raster], stack: Stack, grid: Grid, recipe: CovariateFile) -> Iterator[Raster]:
    window = rasters[0].window(grid, margin=recipe.fill_distance + 2)
    if window is None:
        yield from rasters[stack.in_year]
        return
    rows, columns = window
    values = np.empty((len(rasters), rows.stop - rows.start, columns.stop - columns.start), np.float32)
    for image, raster in zip(values, rasters, strict=True):
        image[:] = raster.read(rows, columns)
    transform = rasters[0].transform @ Affine.translation(columns.start, rows.start)
    days = np.array([source.day for source in stack.sources])
    for step, image in enumerate(filled(values, days, recipe.fill_distance)):
        if stack.in_year.start <= step < stack.in_year.stop:
            yield Raster.of(image.clip(0, 1) if recipe.classes else image, transform, rasters[0].crs)
