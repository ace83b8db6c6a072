"""Settings of the health facilities."""

from pydantic import Field

from malariacube.schemas.files import TableFile


class FacilitiesFile(TableFile):
    """Health facilities: `name, latitude, longitude`, and optionally `facility_id` and `type`."""

    max_distance_km: float = Field(0, ge=0, le=50)
    """A facility that lies in no unit goes to the nearest within this distance, as suits rough outlines."""
