"""Where a raster lies on the globe, and where polygons lie on a raster."""

import numpy as np
import shapely
from pyproj.enums import TransformDirection

from malariacube.geo.pieces import polygonal, within_date_line
from malariacube.geo.regrid import Raster, to_lonlat

_GLOBE = shapely.box(-180, -90, 180, 90)
_STRAIGHT = 0.02  # degrees; a side of this length stays straight in any projection, to within a metre


def footprint(raster: Raster) -> shapely.Geometry:
    """The extent of its cells, in longitudes of ±180. A projection that reaches off the globe covers it all."""
    if raster.outline is not None:
        return raster.outline
    height, width = raster.shape
    edge = shapely.box(0, 0, width, height).segmentize(max(height, width) / 100)
    x, y = raster.transform @ tuple(shapely.get_coordinates(edge).T)
    lon, lat = (x, y) if raster.is_lonlat else to_lonlat(raster.crs).transform(x, y)
    if not np.isfinite([lon, lat]).all():
        return _GLOBE
    lon = np.unwrap(lon, period=360)
    if abs(lon[0] - lon[-1]) > 1 or (not raster.is_lonlat and np.ptp(lon) > 180):  # it holds a pole, or may fold
        return _GLOBE
    return polygonal(within_date_line(np.array([shapely.Polygon(np.column_stack([lon, lat]))])))[0]


def in_cells(polygons: np.ndarray, raster: Raster, extent: shapely.Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The polygons' parts near the extent, with the column as x and minus the row as y, and whose each part is."""
    near = shapely.clip_by_rect(polygons, *np.add(extent.bounds, (-1, -1, 1, 1)))
    parts, owners = shapely.get_parts(near, return_index=True)

    def onto_cells(points: np.ndarray) -> np.ndarray:
        x, y = points.T
        if not raster.is_lonlat:
            x, y = to_lonlat(raster.crs).transform(x, y, direction=TransformDirection.INVERSE)
        column, row = ~raster.transform @ (x, y)
        return np.column_stack([column, -row])

    parts = shapely.transform(parts if raster.is_lonlat else shapely.segmentize(parts, _STRAIGHT), onto_cells)
    has_area = shapely.area(parts) > 0
    return parts[has_area], owners[has_area]


def share_beyond(polygons: np.ndarray, extent: shapely.Geometry) -> np.ndarray:
    """The share of each polygon's area that lies outside the extent."""
    shapely.prepare(extent)
    shares = np.zeros(len(polygons))
    cut = ~shapely.covers(extent, shapely.envelope(polygons))
    shares[cut] = 1 - shapely.area(shapely.intersection(polygons[cut], extent)) / shapely.area(polygons[cut])
    return shares
