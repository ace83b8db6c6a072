"""The health facilities that were placed in a unit, as points of the map."""

import json

import numpy as np

from malariacube.geo.grid import Grid
from malariacube.report.viewer.blobs import Blobs
from malariacube.store.release import Release

_SHARE_OF_ROOM = 0.1
_LONGEST_NAME = 80


def pack_facilities(release: Release, grid: Grid, blobs: Blobs) -> tuple[int | None, list[str]]:
    """The blob of their names, types and places in pixels of the cube, or a note that it had no room."""
    if "facilities" not in release.tables:
        return None, []
    placed = release.table("facilities").dropna(subset="unit_id")
    west, _, _, north = grid.bounds
    columns = {name: placed[name].fillna("").str[:_LONGEST_NAME].tolist() for name in ("name", "type")}
    columns["x"] = ((placed["longitude"] - west) / grid.step).round(3).tolist()
    columns["y"] = ((north - placed["latitude"]) / grid.step).round(3).tolist()
    content = json.dumps(columns, ensure_ascii=False).encode()
    if len(content) > _SHARE_OF_ROOM * blobs.room:
        return None, ["The map has no room for the facilities; facilities.csv has them all."]
    return blobs.add(np.frombuffer(content, np.uint8)), []
