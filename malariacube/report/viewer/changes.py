"""The units' published changes between years, with their intervals and probabilities."""

from typing import Any

import numpy as np
import pandas as pd

from malariacube.models.change import STATISTICS
from malariacube.report.viewer.blobs import Blobs
from malariacube.schemas.metrics import describe
from malariacube.store.release import Release

_SHARE_OF_ROOM = 0.1


def pack_changes(release: Release, units: pd.DataFrame, blobs: Blobs) -> tuple[dict[str, Any], list[str]]:
    """The index of statistics × units by `level/species/metric/from/to`, and a note on any that had no room."""
    if "change" not in release.tables:
        return {"pairs": [], "blocks": {}}, []
    table = release.table("change")
    table = table[table["species"].isin(release.manifest.settings["species"])]
    keys = ["level", "species", "metric", "from_year", "to_year"]
    groups = sorted(table.groupby(keys).indices.items(), key=lambda group: (describe(group[0][2]).rank, group[0]))
    statistics = table[list(STATISTICS)].to_numpy(np.float32)
    ids_by_level = {level: pd.Index(ids) for level, ids in units.groupby("level")["unit_id"]}
    room = blobs.room * _SHARE_OF_ROOM
    blocks = {}
    for key, rows in groups:
        unit_ids = ids_by_level.get(key[0], pd.Index([]))
        values = np.full((len(STATISTICS), len(unit_ids)), np.nan, np.float32)
        if values.nbytes + 300 <= room:
            room -= values.nbytes + 300
            columns = unit_ids.get_indexer(table["unit_id"].array.take(rows))
            values[:, columns[columns >= 0]] = statistics[rows[columns >= 0]].T
            blocks["/".join(map(str, key))] = blobs.add(values)
    pairs = table[["from_year", "to_year"]].drop_duplicates().to_numpy().tolist()
    note = "Some changes of the finer units have no interval here, for lack of room; change.csv has them all."
    return {"pairs": pairs, "blocks": blocks}, [note] if len(blocks) < len(groups) else []
