"""Tables: the changes of a region's units, and the large tables' files, which are joined from the regions' rows."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.tables import as_csv, as_parquet, read_parquet
from malariacube.tasks.publish.consolidate import UNIT_SUMS
from malariacube.tasks.publish.figures import Figures, labelled
from malariacube.tasks.render.measures import Measure


def compare_years(
    output: Output,
    consolidated: Mapping[str, Checkpoint],
    units: pd.DataFrame,
    former: np.ndarray,
    measures: Sequence[Measure],
    years: Sequence[int],
    pairs: Sequence[tuple[int, int]],
) -> None:
    """One region's rows of the table `change`. `consolidated` is by species."""
    sums = {species: checkpoint.folder.read_npz(UNIT_SUMS) for species, checkpoint in consolidated.items()}
    changes = Figures.of(sums, measures, years).changes(pairs)
    rows = labelled(units[["unit_id", "level", "name"]], changes[~former[changes.index]])
    output.write("change.parquet", as_parquet(rows))


def join_parquet(output: Output, name: str, parts: Sequence[Checkpoint]) -> None:
    tables = (pq.read_table(io.BytesIO(part.folder.read(f"{name}.parquet")), use_threads=False) for part in parts)
    first = next(tables)
    buffer = io.BytesIO()
    with pq.ParquetWriter(buffer, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    output.write(f"{name}.parquet", buffer.getvalue())


def join_csv(output: Output, name: str, parts: Sequence[Checkpoint]) -> None:
    buffer = io.BytesIO()
    for position, part in enumerate(parts):
        buffer.write(as_csv(read_parquet(part.folder, f"{name}.parquet"), header=position == 0))
    output.write(f"{name}.csv", buffer.getvalue())
