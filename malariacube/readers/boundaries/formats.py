"""The features in a file of boundaries, as they are stored."""

import mmap
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyogrio.errors
import shapely
from pyproj.exceptions import CRSError

from malariacube.readers.files import packed_names, unpacked
from malariacube.readers.tables.spelling import as_id
from malariacube.schemas import limits
from malariacube.schemas.errors import InputError, Problem, some
from malariacube.schemas.geofiles import UnitsFile

ENDINGS = (".shp", ".gpkg", ".geojson", ".json", ".parquet", ".geoparquet", ".fgb")
NO_POLYGONS = "holds no polygons"
_FORMATS = "Supply a shapefile with all its parts, a GeoPackage, GeoJSON or GeoParquet"
_SMALLER = "Keep only the units that the run needs, and simplify them"
_SIMPLIFIED = re.compile(r"[-_. ]simpl\w*$", re.IGNORECASE)
_UNREADABLE = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, shapely.errors.GEOSException)


@contextmanager
def _readable(file: UnitsFile) -> Iterator[str]:
    """A local path. What goes wrong while it is read is put in the user's terms."""
    try:
        chosen = file.layer or _only_layer(file.path)
        with unpacked(file.path, ENDINGS, chosen) as path, warnings.catch_warnings(action="ignore"):
            limits.refuse_above(limits.UNPACKED_BYTES, Path(path).stat().st_size, "bytes", file.path, _SMALLER)
            yield path
    except InputError:
        raise
    except UnicodeError as error:
        raise InputError(Problem(file.path, "is not UTF-8", "Save it as UTF-8, or set `encoding`")) from error
    except (*_UNREADABLE, ValueError, OSError) as error:
        cause = f"cannot be read as boundaries ({str(error).splitlines()[0]})"
        raise InputError(Problem(file.path, cause, _FORMATS)) from error


def read_whole(file: UnitsFile, most: int | None = None) -> gpd.GeoDataFrame:
    """The layer's rows, or at least the first `most`, with a CRS."""
    with _readable(file) as path:
        frame = _parquet(path, file) if path.lower().endswith("parquet") else _with_gdal(path, file, most)
    if not isinstance(frame, gpd.GeoDataFrame) or not has_area(frame).any():
        raise InputError(Problem(file.path, NO_POLYGONS, "Supply a file of boundaries"))
    try:
        frame = frame.set_crs(file.crs, allow_override=True) if file.crs else frame
    except CRSError as error:
        raise InputError(Problem(file.path, f"`crs` {file.crs!r} is unknown", "Write it as in EPSG:4326")) from error
    if frame.crs is None or frame.crs.is_engineering:
        remedy = "Name the right one with `crs`; a shapefile has it in its .prj file"
        raise InputError(Problem(file.path, "has no coordinate reference system (CRS)", remedy))
    return frame


def _parquet(path: str, file: UnitsFile) -> gpd.GeoDataFrame:
    import pyarrow.parquet as pq

    about = pq.read_metadata(path)
    size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    limits.refuse_above(limits.FEATURES, about.num_rows, "features", file.path, _SMALLER)
    limits.refuse_above(limits.UNPACKED_BYTES, size, "bytes when unpacked", file.path, _SMALLER)
    frame = gpd.read_parquet(path)
    return frame.reset_index(drop=frame.index.name is None)


def _with_gdal(path: str, file: UnitsFile, most: int | None) -> gpd.GeoDataFrame:
    layer = None
    ending = Path(path).suffix.lower()
    attributes = _beside(path, ".dbf")
    if ending == ".shp" and not attributes:
        raise InputError(Problem(file.path, "lacks its .dbf file", _FORMATS))
    if ending not in (".shp", ".geojson", ".json"):
        layers = _polygon_layers(path)
        layer = file.layer if len(packed_names(file.path, ENDINGS)) < 2 else None  # or else it chose the file
        if layer not in layers and (layer or len(layers) > 1):
            raise InputError(Problem(file.path, f"has the layers {some(layers, 20)}", "Choose one with `layer`"))
        layer = layer or next(iter(layers), None)
    options = {"layer": layer, "max_features": most or limits.FEATURES + 1, "fid_as_index": ending == ".gpkg"}
    encoding = file.encoding
    if ending == ".shp" and attributes and not encoding and not _beside(path, ".cpg"):
        encoding = _undeclared_encoding(attributes)
    frame = pyogrio.read_dataframe(path, encoding=encoding, on_invalid="fix", **options)
    limits.refuse_above(limits.FEATURES, len(frame), "features", file.path, _SMALLER)
    if ending.endswith("json") and not most and (lost := _geometries_in(path) - len(frame)) > 0:
        cause = f"has {lost} geometries outside any valid feature"
        raise InputError(Problem(file.path, cause, 'Give each feature "type": "Feature"'))
    return frame.reset_index(drop=ending != ".gpkg" or "fid" in frame)


def _geometries_in(geojson: str) -> int:
    """GDAL skips a malformed feature without a word."""
    with Path(geojson).open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return len(re.findall(rb'"geometry"\s*:\s*(?:\{|null)', content))


def _beside(path: str, ending: str) -> Path | None:
    return next(filter(Path.exists, (Path(path).with_suffix(end) for end in (ending, ending.upper()))), None)


def _undeclared_encoding(dbf: Path) -> str | None:
    """UTF-8 if the records are valid as that, which text in a legacy encoding hardly ever is."""
    content = dbf.read_bytes()
    header_size = int.from_bytes(content[8:10], "little")
    try:
        content[header_size:].decode()
    except UnicodeError:
        return None
    return "UTF-8"


def has_area(features: gpd.GeoDataFrame) -> pd.Series:
    shapes = features.geometry.to_numpy()
    return pd.Series((shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes), features.index)


def column_of(features: gpd.GeoDataFrame, name: str) -> str | None:
    """The column of that name, in any letter case."""
    columns = features.columns.drop(features.geometry.name)
    return (
        name
        if name in columns
        else next((column for column in columns if str(column).casefold() == name.casefold()), None)
    )


def require_columns(features: gpd.GeoDataFrame, names: Iterable[str], path: str) -> None:
    if missing := [name for name in names if not column_of(features, name)]:
        cause = (
            f"has no column {some(missing)}; its columns are {some(features.columns.drop(features.geometry.name), 30)}"
        )
        raise InputError(Problem(path, cause, "Name one of them in the `[[units]]` block"))


def selected(features: gpd.GeoDataFrame, file: UnitsFile) -> gpd.GeoDataFrame:
    """The rows that `only` asks for. A value that no row has is a slip, which would lose units."""
    require_columns(features, file.only, file.path)
    kept = np.ones(len(features), bool)
    for column, values in file.only.items():
        texts = as_id(features[column_of(features, column)]).fillna("")
        asked = as_id(pd.Series([values] if isinstance(values, str) else list(values), dtype=str))
        if len(absent := asked[~asked.isin(texts)]):
            cause = f"has no feature whose {column} is {some(absent)}; it has {some(texts.unique(), 20)}"
            raise InputError(Problem(file.path, cause, "Correct `only`"))
        kept &= texts.isin(asked).to_numpy()
    if not kept.any():
        raise InputError(Problem(file.path, "has no feature with all the values in `only`", "Correct `only`"))
    return features[kept]


def layers_in(file: UnitsFile) -> list[str]:
    """What `layer` can choose among: the files in an archive, or the layers of polygons in a GeoPackage."""
    names = packed_names(file.path, ENDINGS)
    if len(names) > 1:
        stems = [name.stem for name in names]
        return sorted(name.stem if stems.count(name.stem) == 1 else name.as_posix() for name in best_forms(names))
    if not str(names[0] if names else file.path).lower().endswith(".gpkg"):
        return []
    with _readable(file) as path:
        return _polygon_layers(path)


def best_forms(names: Iterable[PurePosixPath]) -> list[PurePosixPath]:
    """One file for each layer, which may come in several formats, also simplified, and with its metadata."""

    def layer(name: PurePosixPath) -> PurePosixPath:
        return name.parent / _SIMPLIFIED.sub("", name.stem)

    def demerit(name: PurePosixPath) -> tuple[bool, int]:
        ending = name.suffix.lower()
        return bool(_SIMPLIFIED.search(name.stem)), ENDINGS.index(ending) if ending in ENDINGS else len(ENDINGS)

    layers = [name for name in names if not name.name.lower().endswith("metadata.json")]
    return list({layer(name): name for name in sorted(layers, key=demerit, reverse=True)}.values())


def _only_layer(path: str) -> str | None:
    forms = best_forms(packed_names(path, ENDINGS))
    return str(forms[0]) if len(forms) == 1 else None


def _polygon_layers(path: str) -> list[str]:
    return [name for name, kind in pyogrio.list_layers(path) if kind and not re.search("Point|Line", kind)]
