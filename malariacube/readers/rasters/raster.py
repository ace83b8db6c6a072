"""The one reader of users' rasters."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.errors import CRSError

from malariacube.geo.orient import per_cell, usual
from malariacube.geo.regrid import Raster
from malariacube.models.preparation.indices import spectral_index
from malariacube.readers import files
from malariacube.readers.rasters.bands import Bands, Variables, open_variables
from malariacube.readers.rasters.fills import Histogram, NegativePeople
from malariacube.readers.rasters.suitability import as_suitability
from malariacube.readers.rasters.tiles import mosaic
from malariacube.schemas import limits
from malariacube.schemas.errors import Findings, InputError, Problem
from malariacube.schemas.geofiles import RasterFile
from malariacube.schemas.inputs import INDEX_BANDS, CovariateFile, PopulationFile

ENDINGS = (".tif", ".tiff", ".nc", ".nc4", ".zarr", ".asc", ".bil", ".img", ".vrt", ".gz")
_HUGE = 1e30
_USUAL_NO_DATA = (-9999, -99999, -32768)
_CACHE = 32 * 2**20  # bytes of decoded blocks; GDAL's default grows to a twentieth of the machine's memory


class Rasters(ExitStack):
    """Opens each file once, however many of its bands are read, and closes them all on leaving."""

    def __init__(self, findings: Findings) -> None:
        super().__init__()
        self.findings = findings
        self._files: dict[str, list[Variables]] = {}
        self._quantity: Histogram | None = None

    def bands(self, file: RasterFile, name: str | None = None) -> Bands:
        """What the file's variable holds or, for an index, its first variable."""
        if file.path not in self._files:
            if not self._files:
                self.enter_context(rasterio.Env(GDAL_CACHEMAX=_CACHE))
            self._files[file.path] = [self._opened(file.path, member, name) for member in _members(file.path)]
        named = [band for band in getattr(file, "bands", {}).values() if isinstance(band, str)]
        return _variable_in(self._files[file.path], file.variable or next(iter(named), None), name or file.path)

    def _opened(self, url: str, member: str | None, name: str | None) -> Variables:
        path = self.enter_context(files.unpacked(url, ENDINGS, member))
        return cache(self.enter_context(open_variables(path, name or url)))

    def open(self, file: RasterFile, *, counts: bool = False, name: str | None = None) -> Raster:
        """The quantity that the settings ask for. `counts` cannot be negative; `name` is for messages."""
        name = name or file.path
        if not file.tiles:
            return self._one_file(file, counts, name)
        tiles = {tile.path: self._one_file(tile, counts, tile.path) for tile in file.each_tile()}
        adds = isinstance(file, PopulationFile) and bool(file.add_up)
        return mosaic(tiles, self.findings, counts=counts, adds=adds, name=name)

    def checksum(self, file: RasterFile) -> str:
        """Of all that is read for one file. A copy of a remote or packed one has nothing beside it but its parts."""
        is_read_in_place = files.is_local(file.path) and not files.packing(file.path)
        also = [Path(path).as_posix() for path in self.bands(file).files] if is_read_in_place else []
        return files.checksum(file.path, also)

    def _one_file(self, file: RasterFile, counts: bool, name: str) -> Raster:
        if isinstance(file, CovariateFile) and file.index:
            return self._index(file, name)
        raster = self._band(file, name, counts)
        if isinstance(file, CovariateFile) and file.classes and file.classes != "each":
            return _in_classes(raster, file.classes, name)
        if isinstance(file, CovariateFile) and file.suitability:
            return as_suitability(raster, file.suitability, name)
        return per_cell(raster) if isinstance(file, PopulationFile) and file.density else raster

    def _band(self, file: RasterFile, name: str, counts: bool = False) -> Raster:
        bands = self.bands(file, name)
        if (file.band is None and len(bands) != 1) or (file.band or 1) > len(bands):
            raise InputError(Problem(name, f"has {len(bands)} bands", "Choose one of them with `band`"))
        remedy = "Save it in tiles or smaller chunks"
        limits.refuse_above(limits.RASTER_CHUNK_BYTES, bands.chunk_bytes, "bytes in one chunk", name, remedy)
        band = (file.band or 1) - 1
        scale = bands.scales[band] if file.scale is None else file.scale
        offset = bands.offsets[band] if file.offset is None else file.offset
        histogram = self._histogram(file, name, counts)
        negative_people = NegativePeople(name)
        self.callback(negative_people.review, self.findings)

        def read(rows: slice, columns: slice) -> np.ndarray:
            try:
                values = bands.read(band, rows, columns)
            except (OSError, RuntimeError, ValueError) as error:
                cause = f"is damaged ({error.__cause__ or error})"
                raise InputError(Problem(name, cause, "Copy or export it again")) from error
            self._mask_undeclared(values, bands.dtype, file.nodata, name)
            histogram.add(values)
            values = values if (scale, offset) == (1, 0) else values * scale + offset
            return negative_people.emptied(values, rows, columns) if counts else values

        return usual(Raster(bands.shape, bands.transform, _crs(file, bands, name), read))

    def _histogram(self, file: RasterFile, name: str, counts: bool) -> Histogram:
        """One for all the dates and tiles of a quantity, which is reviewed on leaving. Codes of classes have gaps."""
        is_quantity = counts or (isinstance(file, CovariateFile) and not file.classes)
        if not is_quantity or file.nodata == ():
            return Histogram()
        if self._quantity is None:
            self._quantity = Histogram()
            self.callback(self._quantity.review, name, self.findings, customary_only=counts)
        return self._quantity

    def _mask_undeclared(
        self, values: np.ndarray, dtype: np.dtype, nodata: float | tuple[float, ...] | None, name: str
    ) -> None:
        for fill in np.ravel(() if nodata is None else nodata):
            values[np.isclose(values, fill, rtol=1e-7 * (dtype.kind == "f"), atol=0)] = np.nan
        fullest = np.iinfo(dtype).max if dtype.kind in "iu" and dtype.itemsize > 1 else _HUGE
        extreme = (values <= max(_USUAL_NO_DATA)) | (values >= fullest)
        if extreme.any():
            extremes = values[extreme]
            unreal = np.isin(extremes, _USUAL_NO_DATA) | (np.abs(extremes) >= _HUGE) | (extremes == fullest)
            for value in np.unique(extremes[unreal])[:3]:
                self.findings.warn(f"{name}: {value:g} is taken as no data, though it is not tagged as nodata.")
            values[extreme] = np.where(unreal, np.nan, extremes)

    def _index(self, file: CovariateFile, name: str) -> Raster:
        index = file.index
        assert index is not None
        rasters = {}
        for position, colour in enumerate(INDEX_BANDS[index], 1):
            band = file.bands.get(colour, position)
            choice = {"variable": band} if isinstance(band, str) else {"band": band}
            rasters[colour] = self._band(file.model_copy(update=choice), name)

        def read(rows: slice, columns: slice) -> np.ndarray:
            reflectance = {colour: raster.read(rows, columns) for colour, raster in rasters.items()}
            if any((values > 10).any() for values in reflectance.values()):
                cause = f"has reflectances far above 1, so {index} would be wrong"
                raise InputError(Problem(name, cause, "Set `scale`, which is 0.0001 for MODIS, or `nodata`"))
            return spectral_index(index, reflectance)

        return replace(rasters["red"], read=read)


@contextmanager
def open_raster(
    file: RasterFile, findings: Findings, *, counts: bool = False, name: str | None = None
) -> Iterator[Raster]:
    """One raster, as `Rasters.open` gives it."""
    with Rasters(findings) as rasters:
        yield rasters.open(file, counts=counts, name=name)


def _members(url: str) -> list[str | None]:
    """The Climate Data Store packs variables that were asked for together as a NetCDF file each."""
    names = files.packed_names(url, ENDINGS)
    are_netcdf = len(names) > 1 and all(name.suffix.lower() in (".nc", ".nc4") for name in names)
    return [str(name) for name in names] if are_netcdf else [None]


def _variable_in(members: list[Variables], variable: str | None, name: str) -> Bands:
    if len(members) == 1:
        return members[0](variable)
    faults = Findings()
    holders = []
    for member in members:
        with faults.collecting():
            holders.append(member(variable))
    if len(holders) == 1 and variable:
        return holders[0]
    causes = "".join(f"; one {problem.cause}" for problem in faults.problems[:4])
    remedy = "Choose a `variable` that only one of them has, or unpack it and name one file"
    raise InputError(Problem(name, f"is a zip archive of {len(members)} NetCDF files{causes}", remedy))


def _crs(file: RasterFile, bands: Bands, name: str) -> CRS:
    try:
        crs = CRS.from_user_input(file.crs) if file.crs else bands.crs
    except (CRSError, ValueError) as error:
        raise InputError(
            Problem(name, f"`crs` is {file.crs!r}, which is unknown", "Write it as in EPSG:4326")
        ) from error
    if not crs or not (crs.is_geographic or crs.is_projected):
        raise InputError(Problem(name, "has no coordinate reference system (CRS)", "Name the right one with `crs`"))
    return crs


def _in_classes(raster: Raster, classes: tuple[int, ...], name: str) -> Raster:
    def read(rows: slice, columns: slice) -> np.ndarray:
        values = raster.read(rows, columns)
        if (values % 1 > 0).any():
            remedy = "Supply the original classes, or resample them by nearest neighbour"
            raise InputError(Problem(name, "has fractions, so it does not hold classes", remedy))
        return np.where(np.isnan(values), np.nan, np.isin(values, classes))

    return replace(raster, read=read)
