"""Reading a published release."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from malariacube.schemas.base import resolve
from malariacube.schemas.errors import InputError, Problem, some
from malariacube.schemas.manifest import Manifest
from malariacube.store.folder import Folder
from malariacube.store.headline import Total, as_html, as_lines, roughness, totals_of
from malariacube.store.latest import read_latest, release_folder
from malariacube.store.seal import MANIFEST, NewerFormatError, parse_manifest
from malariacube.store.tables import open_for_arrow, read_parquet

if TYPE_CHECKING:
    import geopandas as gpd

CUBE = "cube.zarr"
_SINCE_FORMAT_2 = ("summary", "summary_change", "change", "uncertainty")


class NoSuchTableError(InputError, FileNotFoundError):
    """The release was published without the table."""


@dataclass(frozen=True)
class Release:
    """One run's published results, as `run` and `open_release` give them.

    Incidence and mortality are per person-year, and prevalence is a share from 0 to 1.

    Attributes:
        url: The release's folder.
        manifest: How it was made: its `settings`, `inputs`, `fits`, `warnings` and `assumptions`.

    Example:
        >>> release = malariacube.open_release("out")
        >>> release.cube["pf_incidence"].sel(year=2021).dims
        ('lat', 'lon')
        >>> totals = release.summary.query("kind == 'total' and species == 'all' and metric == 'cases'")
        >>> totals["year"].tolist()
        [2018, 2019, 2020, 2021]
    """

    url: str
    manifest: Manifest

    @property
    def id(self) -> str:
        return self.manifest.release

    @property
    def report(self) -> str:
        """Where `report.html` is."""
        return f"{self.url}/report.html"

    @cached_property
    def cube(self) -> xr.Dataset:
        """The maps, read lazily."""
        return xr.open_zarr(f"{self.url}/{CUBE}", chunks=None)

    @cached_property
    def units(self) -> pd.DataFrame:
        """The unit table."""
        return self.table("units")

    @cached_property
    def boundaries(self) -> "gpd.GeoDataFrame":
        """Each unit's id, level, name, parent, region and simplified outline."""
        import geopandas as gpd

        return gpd.read_parquet(open_for_arrow(Folder(self.url), "boundaries.parquet"))

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return [name.removesuffix(".csv") for name in self.manifest.checksums if name.endswith(".csv")]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The figures of the whole run, of each region and of each group, with their intervals."""
        return self.table("summary")

    def table(self, name: str) -> pd.DataFrame:
        """Any of the release's tables.

        Args:
            name: One of `tables`, such as `totals` or `change`.
        """
        try:
            return read_parquet(Folder(self.url), f"{name}.parquet")
        except FileNotFoundError as error:
            if f"{name}.parquet" in self.manifest.checksums:
                raise
            cause = f"has no table `{name}`"
            remedy = f"Choose from {some(self.tables, 30)}"
            if name in _SINCE_FORMAT_2:
                cause += f", as it is in format {self.manifest.format_version}"
                remedy = "Run again, or use `malariacube change` and `malariacube aggregate`, which work on it"
            raise NoSuchTableError(Problem(self.url, cause, remedy)) from error

    @property
    def coverage(self) -> str:
        """Its years and species, in a few words."""
        settings = self.manifest.settings
        return f"{'–'.join(map(str, sorted(set(settings['years']))))}, {' and '.join(settings['species'])}"

    def __repr__(self) -> str:
        return f"<Release {self.id} of {self.manifest.name!r}: {self.coverage}>"

    def _repr_html_(self) -> str:
        facts = {
            "Covers": f"{self.coverage}, {self.manifest.settings['replicates']} replicates",
            "Tables": ", ".join(self.tables),
            "Warnings": str(len(self.manifest.warnings)),
            "Report": self.report,
        }
        return as_html(self.manifest.name, self.id, headline_totals(self), facts)


def headline_totals(release: Release) -> list[Total]:
    """The last year's totals and their changes. A release without a summary has none."""
    if "summary" not in release.tables:
        return []
    return totals_of(release.manifest.settings, release.summary, release.table("summary_change"))


def headline_lines(release: Release) -> list[str]:
    """For a terminal or a log."""
    return as_lines(headline_totals(release)) + roughness(release.manifest.settings["replicates"])


def store_at(store: str | os.PathLike[str]) -> Folder:
    return Folder(resolve(os.fspath(store)).rstrip("/"))


def refuse_newer_format(store: Folder) -> None:
    """An older program must not publish over a newer one's release, nor prune what it does not know."""
    if latest := read_latest(store):
        try:
            open_release(store.url, latest)
        except NewerFormatError:
            raise
        except InputError:  # a damaged release stops nothing, as a new run is one of the remedies
            return


def open_release(store: str | os.PathLike[str], release: str | None = None) -> Release:
    """Open a published release.

    Args:
        store: A store's folder or URL, or a release's own folder.
        release: The id of a release; by default, the latest.

    Returns:
        The release, whose maps and tables are read when they are first used.

    Example:
        >>> malariacube.open_release("out").coverage
        '2018–2021, pf and pv'
    """
    folder = store_at(store)
    if release := release or read_latest(folder):
        folder = release_folder(folder, release)
    try:
        return Release(folder.url, parse_manifest(folder.read(MANIFEST), folder.url))
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(Problem(folder.url, "holds no release", "Name the `store` of a finished run")) from error
