"""Covariates that hold the codes of classes, such as land cover, and not a quantity."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from malariacube.geo.grid import Grid
from malariacube.geo.orient import thinned
from malariacube.geo.regrid import Raster
from malariacube.readers.rasters.layers import read_layer
from malariacube.readers.rasters.raster import open_raster
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.inputs import CovariateFile
from malariacube.schemas.settings import RunSettings

_MOST_CLASSES = 40
_CELLS_PER_CLASS = 3
_CELLS_AT_ONCE = 4_000_000
_SAMPLE_SIDE = 200
_TELLING_NAME = re.compile(r"cover|class|land.?use|lulc|lccs|(?<![a-z])lc(?![a-z])|mcd12|k(o|oe|ö)ppen|biome|zone")


@dataclass
class Codes:
    """The whole numbers seen in a raster, for as long as they could be classes."""

    seen: set[int] = field(default_factory=set)
    possible: bool = True
    cells: int = 0
    changes: int = 0
    leaps: int = 0
    """How many of the changes between cells side by side are by more than one."""

    def note(self, values: np.ndarray) -> np.ndarray:
        if self.possible and len(known := values[np.isfinite(values)]):
            distinct = np.unique(known)
            self.possible = len(distinct) <= _MOST_CLASSES and not (distinct % 1).any()
            if self.possible:
                self.seen.update(distinct.astype(int).tolist())
                self.possible = len(self.seen) <= _MOST_CLASSES
                self.cells += len(known)
                for steps in (np.abs(np.diff(values, axis=axis)) for axis in (0, 1)):
                    self.changes += int((steps > 0).sum())
                    self.leaps += int((steps > 1).sum())
        return values

    def watching(self, raster: Raster) -> Raster:
        return replace(raster, read=lambda rows, columns: self.note(raster.read(rows, columns)))

    def of_classes(self, path: str = "") -> tuple[int, ...]:
        """The codes, or none if they seem a quantity, which mostly changes by one from cell to cell."""
        likely = _TELLING_NAME.search(Path(path).name.lower()) or self.leaps > self.changes / 4
        enough = len(self.seen) > 2 and self.cells >= _CELLS_PER_CLASS * len(self.seen)
        return tuple(sorted(self.seen)) if self.possible and enough and likely else ()

    def review(self, path: str, findings: Findings) -> None:
        if codes := self.of_classes(path):
            findings.doubt(
                f"{path}: looks like classes (it holds only {some(codes)}), but is taken as a quantity. "
                'If they are classes, set `classes = "each"` for the share of each, or list some in `classes`.'
            )


def class_codes(raster: Raster, path: str = "") -> tuple[int, ...]:
    """The codes in a sample of its cells, if it looks like classes. The file's name is a hint."""
    codes = Codes()
    whole = (slice(0, raster.shape[0]), slice(0, raster.shape[1]))
    sample = thinned(raster, whole, _SAMPLE_SIDE)
    codes.note(sample.read(slice(0, sample.shape[0]), slice(0, sample.shape[1])))
    return codes.of_classes(path)


def with_each_class(settings: RunSettings, grid: Grid | None, findings: Findings) -> RunSettings:
    """The settings with a covariate `NAME_CODE` for each class in place of each that has `classes = "each"`."""
    covariates = {}
    for name, file in settings.covariates.items():
        if file.classes != "each":
            covariates[name] = file
            continue
        with findings.collecting():
            for code in _all_codes(file, settings.all_years, grid, findings) if grid else ():
                if f"{name}_{code}" in settings.covariates:
                    findings.problem(f"covariate {name}_{code}", f"has the name of a class of {name}", "Rename it")
                covariates[f"{name}_{code}"] = file.model_copy(update={"classes": (code,)})
    return settings if covariates == settings.covariates else settings.model_copy(update={"covariates": covariates})


def _all_codes(file: CovariateFile, years: tuple[int, ...], grid: Grid, findings: Findings) -> list[int]:
    codes = Codes()
    [series] = read_layer("values", file.model_copy(update={"classes": ()}), years, grid, findings).series
    for source in (source for stack in series.values() for source in stack.sources):
        with open_raster(source.file, Findings()) as raster:
            for values in _strips(raster, grid):
                codes.note(values)
                if not codes.possible:
                    cause = f"has fractions or over {_MOST_CLASSES} values, so it does not hold classes"
                    raise InputError(
                        Problem(source.name, cause, "List the codes that matter in `classes`, or remove it")
                    )
    if not codes.seen:
        raise InputError(
            Problem(file.path, "misses the units: it has no value there", "Supply a raster of the same place")
        )
    return sorted(codes.seen)


def _strips(raster: Raster, grid: Grid) -> Iterator[np.ndarray]:
    rows, columns = raster.window(grid) or (slice(0, 0), slice(0, 1))
    height = max(_CELLS_AT_ONCE // (columns.stop - columns.start), 1)
    for top in range(rows.start, rows.stop, height):
        yield raster.read(slice(top, min(top + height, rows.stop)), columns)
