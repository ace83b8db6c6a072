"""Read parasite-rate surveys, standardise them, and tie them to units."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from malariacube.models.surveys.ages import CURVES
from malariacube.models.surveys.sites import KM_PER_DEGREE, on_sphere
from malariacube.models.surveys.standard import standard_prevalence
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.spelling import as_species
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.survey_tables import SURVEYS
from malariacube.schemas.surveys import SurveysSettings

_METHODS = ("microscopy", "rdt")
_LONELY_KM = 1000
_NEAR_KM = 200


def read_surveys(file: SurveysSettings, findings: Findings) -> pd.DataFrame:
    """The sound rows, by row number, with `pr_standard` where there is a count. Species are `pf` and `pv`."""
    table = read_table(file, SURVEYS, findings)[list(SURVEYS.columns)]
    counted = (table["examined"] > 0) & table["positive"].notna()
    species = table["species"].map(as_species, na_action="ignore")
    method = table["method"].str.lower()
    faulty = _report_faults(table, counted, species.isin(CURVES), method.isin(_METHODS), file.path, findings)
    table = table.assign(species=species, method=method)[~faulty]
    counted = counted[~faulty]

    table["pr_standard"] = np.nan
    for species_name, rows in table[counted].groupby("species"):
        columns = rows["positive"] / rows["examined"], rows["lower_age"], rows["upper_age"], rows["method"] == "rdt"
        prevalence, lower, upper, rapid = (column.to_numpy() for column in columns)
        table.loc[counted & (table["species"] == species_name), "pr_standard"] = standard_prevalence(
            str(species_name), prevalence, lower, upper, rapid, file.standard
        )
    for rows, what in (
        (~counted, "have no count, and no model uses them"),
        (table[["latitude", "longitude"]].isna().any(axis=1), "have no place, and no model uses them"),
        (counted & table.duplicated(), "repeat an earlier row, and are kept as surveys of their own"),
        (table["pr_standard"] > 1, "pass 1 at the standard ages, and are held at 1"),
    ):
        warn_of(table.index[rows], what, file.path, findings)
    return table.assign(pr_standard=table["pr_standard"].clip(upper=1))


def warn_of(rows: pd.Index, what: str, path: str, findings: Findings) -> None:
    if len(rows):
        findings.warn(f"{path}: these surveys {what}: row{'s' * (len(rows) > 1)} {some(rows)}.")


def _report_faults(
    table: pd.DataFrame,
    counted: pd.Series,
    known_species: pd.Series,
    known_method: pd.Series,
    path: str,
    findings: Findings,
) -> pd.Series:
    lat, lon = table["latitude"].abs(), table["longitude"].abs()
    swapped = lat.between(90, 180, "right") & (lon <= 90)
    place = "latitude {latitude:g} and longitude {longitude:g}"
    blank = [(counted & table[name].isna(), f"`{name}` is blank", "Fill it in") for name in SURVEYS.columns]
    checks = [
        (
            table["positive"] > table["examined"],
            "has more positive ({positive:g}) than examined ({examined:g})",
            "Correct the counts",
        ),
        (
            table["lower_age"] > table["upper_age"],
            "has reversed ages, {lower_age:g} to {upper_age:g}",
            "Put the youngest in `lower_age`",
        ),
        (swapped, place + " are out of range, and look swapped", "Swap them"),
        (~swapped & ((lat > 90) | (lon > 180)), place + " are out of range", "Give decimal degrees (WGS 84)"),
        (
            counted & table["species"].notna() & ~known_species,
            "the species {species!r} is unknown",
            "Write P. falciparum or P. vivax, or remove the row",
        ),
        (
            counted & table["method"].notna() & ~known_method,
            "the method {method!r} is unknown",
            "Write Microscopy or RDT, or remove the row",
        ),
        *blank[2:],
    ]
    faulty = pd.Series(False, table.index)
    for rows, cause, remedy in checks:
        faulty |= rows
        for number, row in table[rows].iterrows():
            findings.problem(f"{path}, row {number}", cause.format(**row), remedy)
    return faulty


def warn_of_strays(table: pd.DataFrame, path: str, findings: Findings) -> None:
    """Without boundaries, a swap shows as a place far from nearly all others, whose mirror image is among them."""
    placed = table[["longitude", "latitude"]].dropna()
    if len(places := placed.drop_duplicates()) < 10:
        return
    tree = KDTree(on_sphere(*places.to_numpy().T))
    lon, lat = placed.to_numpy().T
    lonely = tree.query_ball_point(on_sphere(lon, lat), _LONELY_KM, return_length=True) <= min(5, len(places) // 10)
    mirrored = tree.query_ball_point(on_sphere(lat, lon), _NEAR_KM, return_length=True) > 0
    what = "lie far from the rest, and look as if latitude and longitude were swapped"
    warn_of(placed.index[lonely & mirrored], what, path, findings)


def surveys_in_units(file: SurveysSettings, units: Units | None, findings: Findings) -> pd.DataFrame:
    """The surveys that a model can use, with the finest `unit` that holds each and its `region`."""
    table = read_surveys(file, findings).dropna().rename(columns={"year_start": "year"}).astype({"year": int})
    in_years = table["year"].between(*file.years)
    warn_of(table.index[~in_years], "lie outside `surveys.years`, and are left out", file.path, findings)
    table = table[in_years]
    if units is None:
        return table
    lon, lat = table["longitude"].to_numpy(), table["latitude"].to_numpy()
    unit = finest_units(units, lon, lat, file.max_distance_km)
    swapped = unit < 0
    swapped[swapped] = finest_units(units, lat[swapped], lon[swapped], file.max_distance_km) >= 0
    for number, row in table[swapped].iterrows():
        cause = f"latitude {row['latitude']:g} and longitude {row['longitude']:g} lie in no unit, but would if swapped"
        findings.problem(f"{file.path}, row {number}", cause, "Swap them, or remove the row if it is of another place")
    what = f"lie over {file.max_distance_km:g} km from any unit, and are left out"
    warn_of(table.index[(unit < 0) & ~swapped], what, file.path, findings)
    return table.assign(unit=unit, region=units.table["region"].to_numpy()[unit])[unit >= 0]


def finest_units(units: Units, lon: np.ndarray, lat: np.ndarray, kilometres: float) -> np.ndarray:
    """The finest unit that holds each point, or else the nearest within reach, or else -1."""
    tree = shapely.STRtree(units.table.geometry.to_numpy())
    points = shapely.points(lon, lat)
    finest = np.full(len(points), -1)
    np.maximum.at(finest, *tree.query(points, "intersects"))  # depth first, so a child comes after its parent
    if len(outside := np.flatnonzero(finest < 0)) and kilometres:
        point, unit = tree.query_nearest(points[outside], max_distance=kilometres / KM_PER_DEGREE)
        np.maximum.at(finest, outside[point], unit)
    return finest
