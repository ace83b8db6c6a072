"""Formats that name their own columns: Parquet, JSON, and the attributes of boundaries."""

import io
import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from malariacube.readers.files import on_disk
from malariacube.readers.tables.rows import SMALLER, as_text
from malariacube.schemas import limits
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.files import TableFile
from malariacube.schemas.geofiles import UnitsFile

_DHIS2_TITLES = {"dx": "Data", "pe": "Period", "ou": "Organisation unit", "value": "Value"}


def parquet_rows(content: bytes, path: str) -> Iterator[Sequence[str]]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(io.BytesIO(content))
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.refuse_above(limits.TABLE_CELLS, about.num_rows * about.num_columns, "cells", path, SMALLER)
        limits.refuse_above(limits.TABLE_BYTES, size, "bytes when unpacked", path, SMALLER)
        fields = [field for field in about.schema.to_arrow_schema() if not pa.types.is_nested(field.type)]
        names = [field.name for field in fields if field.name != "geometry"]
        table = pq.ParquetFile(io.BytesIO(content), read_dictionary=names).read(names)
    except (pa.ArrowException, OSError) as error:
        raise InputError(Problem(path, f"is damaged ({error})", "Copy or save it again")) from error

    def texts(column: Any) -> Iterator[str]:
        for chunk in column.chunks:
            coded = chunk if pa.types.is_dictionary(chunk.type) else chunk.dictionary_encode()
            words = [*map(as_text, coded.dictionary.to_pylist()), ""]
            yield from (words[-1 if code is None else code] for code in coded.indices.to_pylist())

    yield table.column_names
    yield from zip(*map(texts, table.columns), strict=True)


def json_rows(text: str, path: str) -> Iterator[Sequence[str]]:
    """DHIS2's analytics or data values, GeoJSON's properties, or a list of records."""
    limits.refuse_above(limits.TABLE_CELLS, text.count(","), "cells", path, SMALLER)  # parsing takes 50 bytes a value
    try:
        content = json.loads(text)
        if isinstance(content, dict) and "headers" in content and "rows" in content:
            titles, rows = _analytics(content)
        else:
            records = _records(content)
            titles = list(dict.fromkeys(key for record in records for key in record))
            limits.refuse_above(limits.TABLE_CELLS, len(titles) * len(records), "cells", path, SMALLER)
            rows = [[record.get(title) for title in titles] for record in records]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError) as error:
        remedy = "Supply DHIS2's analytics or data values, or a list of records"
        raise InputError(Problem(path, f"is not a table in JSON ({str(error)[:80]})", remedy)) from error
    return ([as_text(value).encode(errors="replace").decode() for value in row] for row in (titles, *rows))


def _analytics(content: dict[str, Any]) -> tuple[list[Any], list[list[Any]]]:
    """A column of ids is followed by one of names, such as `Data name`, if the export has them."""
    titles = [_DHIS2_TITLES.get(head["name"]) or head.get("column") or head["name"] for head in content["headers"]]
    if any(not isinstance(row, list) or len(row) != len(titles) for row in content["rows"]):
        raise ValueError("its rows do not fit its headers")
    about = content.get("metaData") or {}
    names = about.get("names") or {key: item.get("name") for key, item in about.get("items", {}).items()}
    named = [column for column in range(len(titles)) if any(row[column] in names for row in content["rows"][:100])]
    named = [column for column in named if titles[column] != "Value"]
    rows = [[*row, *(names.get(row[column]) for column in named)] for row in content["rows"]]
    return [*titles, *(f"{titles[column]} name" for column in named)], rows


def _records(content: Any) -> list[dict[str, Any]]:
    if isinstance(content, dict) and "features" in content:
        return [{"id": feature.get("id")} | (feature.get("properties") or {}) for feature in content["features"]]
    if isinstance(content, dict):
        lists = [value for value in content.values() if isinstance(value, list)]
        if len(lists) != 1:
            raise ValueError("it does not hold one list of records")
        shared = {key: content[key] for key in ("period", "orgUnit") if key in content}  # of a set of data values
        return [shared | record for record in lists[0]]
    return [{} | record for record in content]


def attribute_rows(file: TableFile) -> Iterator[Sequence[str]]:
    """The attributes of a shapefile, its `.dbf`, or a GeoPackage's layer."""
    from malariacube.readers.boundaries.features import read_features

    if file.path.lower().endswith(".dbf"):
        table = _dbase(file)
    else:  # any CRS will do, as the shapes are not used
        boundaries = UnitsFile(
            path=file.path, level=0, id="", layer=file.sheet, encoding=file.encoding, crs="EPSG:4326"
        )
        frame = read_features(boundaries)
        table = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    yield list(table.columns)
    yield from ([as_text(value) for value in row] for row in table.astype(object).where(table.notna()).to_numpy())


def _dbase(file: TableFile) -> pd.DataFrame:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with on_disk(file.path) as path, warnings.catch_warnings(action="ignore"):
            return pyogrio.read_dataframe(path, encoding=file.encoding, read_geometry=False)
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        raise InputError(Problem(file.path, f"cannot be read ({error})", "Save it again, or set `encoding`")) from error
