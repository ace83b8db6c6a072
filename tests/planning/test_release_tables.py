"""The published outlines do not depend on how their simplification is spread over jobs."""

from types import SimpleNamespace

import geopandas as gpd
import shapely

from malariacube.planning import release_tables
from malariacube.store.work import in_this_process


def test_outlines_simplified_in_parts_are_those_simplified_at_once(monkeypatch):
    discs = [shapely.Point(3 * k, 0).buffer(1, quad_segs=8 + 40 * (k % 3)) for k in range(7)]
    labels = dict.fromkeys(["unit_id", "name", "parent_id", "region"], "a") | {"level": 0, "parent": -1}
    table = gpd.GeoDataFrame(labels | {"geometry": discs}, crs=4326)
    monkeypatch.setattr(release_tables, "_POINTS_IN_A_JOB", 250)
    units = SimpleNamespace(table=table, newest=None)
    published = release_tables.boundary_table(units, SimpleNamespace(step=2), in_this_process)
    assert published.crs == table.crs
    assert published.geom_equals_exact(table.simplify(0.02), 0).all()
