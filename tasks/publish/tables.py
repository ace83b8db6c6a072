"""Tables: the changes of a region's units, and the large tables' files, which are joined from the regions' rows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.coded_tables import csv_blocks, joined_parquet
from malariacube.store.folder import concurrently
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


def join_rows(output: Output, name: str, ending: str, parts: Sequence[Checkpoint]) -> None:
    """A file of the table `units` or `former_units`."""
    contents = (part.folder.read(f"{name}.arrow") for part in parts)
    if ending == "csv":
        output.write_blocks(f"{name}.csv", csv_blocks(contents))
    else:
        output.write(f"{name}.parquet", joined_parquet(contents))


def join_changes(output: Output, parts: Sequence[Checkpoint]) -> None:
    table = pd.concat(concurrently(lambda part: read_parquet(part.folder, "change.parquet"), parts, output.folder))
    output.write("change.parquet", as_parquet(table))
    output.write("change.csv", as_csv(table))
