"""Name the units that a population raster stops short of."""

import numpy as np
import shapely

from malariacube.geo.extent import share_beyond
from malariacube.readers.boundaries.units import Units
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.inputs import PopulationSettings

_WORTH_A_WORD = 0.01  # of a unit's area
_ALL = 1 - 1e-6
_ISLET = 0.004  # square degrees, or about 50 km²


def review_reach(extent: shapely.Geometry, file: PopulationSettings, units: Units, findings: Findings) -> None:
    """Part of a unit's people would give it too high a rate, so that is refused.

    A unit that lies wholly outside has nobody, which is refused later if it has cases.
    """
    shapes = units.table.geometry.to_numpy()
    beyond = share_beyond(shapes, extent)
    short = units.tree.finest(beyond > _WORTH_A_WORD)
    refused = short & (beyond > file.max_gap) & (beyond < _ALL) & (beyond * shapely.area(shapes) > _ISLET)
    for unit in np.flatnonzero(refused).tolist():
        cause = f"stops short of {units.label(unit)}, {beyond[unit]:.0%} of which lies outside its extent"
        remedy = "List all its tiles in `path`, add a `fallback`, or raise `population.max_gap` if nobody lives there"
        findings.problem(file.path, cause, remedy)
    if len(named := np.flatnonzero(short & ~refused)):
        named = named[np.argsort(-beyond[named], kind="stable")]
        shares = some(f"{units.table['unit_id'][unit]} ({beyond[unit]:.0%})" for unit in named)
        findings.warn(f"{file.path}: stops short of units {shares}. Nobody is counted on those shares of their land.")
