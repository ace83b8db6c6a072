"""Two releases side by side: what went in differently, and what came out differently."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from malariacube.analysis.agreement import Agreement
from malariacube.analysis.outside import Source, hold_against
from malariacube.report.page import page_html
from malariacube.report.section import Picture, Section
from malariacube.schemas.errors import InputError, Problem, some
from malariacube.store.catalogue import list_releases
from malariacube.store.changes import changed_inputs, changed_settings, in_words
from malariacube.store.release import Release, open_release

Store = str | os.PathLike[str] | Release
_KEYS = ["level", "unit_id", "year", "species"]
_WIDEST = 1200  # cells of a map
_MOST_ROWS = 30


@dataclass(frozen=True)
class Comparison:
    """How a new release differs from an old one."""

    old: Release
    new: Release

    @property
    def inputs(self) -> dict[str, str]:
        """`changed`, `added` or `removed`, by path."""
        return changed_inputs(self.old.manifest.inputs, self.new.manifest.inputs)

    @property
    def settings(self) -> dict[str, tuple[Any, Any]]:
        """The old and the new value of each changed setting, and of each changed library's version."""
        old, new = (
            release.manifest.settings | {"versions": release.manifest.versions} for release in (self.old, self.new)
        )
        return changed_settings(old, new)

    @cached_property
    def units(self) -> pd.DataFrame:
        """The cases of each unit, year and species in which the two differ, the largest change first."""
        both = self._cases.dropna(subset=["old", "new"])
        moved = both.assign(change=both["new"] - both["old"]).query("change != 0")
        moved["percent"] = 100 * moved["change"] / moved["old"].where(moved["old"] > 0)
        return moved.sort_values("change", key=abs, ascending=False, kind="stable", ignore_index=True)

    @cached_property
    def _cases(self) -> pd.DataFrame:
        old, new = (release.units.query("metric == 'cases'").set_index(_KEYS) for release in (self.old, self.new))
        names = new["name"].combine_first(old["name"])
        return pd.concat({"name": names, "old": old["value"], "new": new["value"]}, axis=1).reset_index()

    def changes(self) -> list[str]:
        """A line for each changed input and setting, and for what only one of the releases covers."""
        lines = in_words(self.inputs, self.settings)
        for column in ("species", "year", "unit_id"):
            old, new = (set(self._cases[column][self._cases[side].notna()]) for side in ("old", "new"))
            for side, only in (("old", old - new), ("new", new - old)):
                lines += [f"only the {side} release has {column} {some(sorted(only))}"] if only else []
        return lines

    def difference(self, variable: str, year: int) -> xr.DataArray:
        """New minus old, on the new release's pixels; NaN where either has no value."""
        if not self._same_pixels:
            raise InputError(Problem(self.new.url, "has other pixels than the old release", "Compare the `units`"))
        old, new = (release.cube[variable].sel(year=year) for release in (self.old, self.new))
        near = self.new.manifest.settings["grid"]["resolution_arcmin"] / 600
        return new - old.load().reindex(lat=new["lat"], lon=new["lon"], method="nearest", tolerance=near)

    @property
    def _same_pixels(self) -> bool:
        return "grid.resolution_arcmin" not in self.settings

    def html(self) -> str:
        """One page that needs no network."""
        shown = self.units.head(_MOST_ROWS)
        moved = f"Cases differ in {len(self.units)} unit-years." if len(shown) else "No unit's cases differ."
        sections = [
            Section("Inputs and settings", self.changes() or ["They are the same."]),
            Section("Units that moved most", [moved], tables=[shown] if len(shown) else []),
        ]
        if not self._same_pixels:
            sections.append(Section("Maps", ["The resolutions differ, so the maps cannot be subtracted."]))
        elif len(shown):
            sections.append(
                Section("Maps", pictures=[self._map(*worst) for worst in self._most_changed_years().items()])
            )
        return page_html(self.new.manifest.name, f"From release {self.old.id} to {self.new.id}", sections)

    def _most_changed_years(self) -> dict[str, int]:
        sizes = self.units["change"].abs().groupby([self.units["species"], self.units["year"]]).sum()
        return dict(sizes.groupby("species").idxmax().tolist())

    def _map(self, species: str, year: int) -> Picture:
        change = 1000 * self.difference(f"{species}_incidence", year)
        if (side := math.ceil(max(change.shape) / _WIDEST)) > 1:
            change = change.coarsen(lat=side, lon=side, boundary="pad").mean()  # type: ignore[attr-defined]
        largest = float(np.abs(change.fillna(0)).max()) or 1.0
        height, width = change.shape
        figure = Figure(figsize=(9, np.clip(7.5 * height / width, 2.5, 9) + 0.5), layout="constrained")
        axis = figure.subplots()
        norm = SymLogNorm(10 ** math.floor(math.log10(largest) - 1), vmin=-largest, vmax=largest)
        image = axis.pcolormesh(change["lon"], change["lat"], change, cmap="coolwarm", norm=norm)
        axis.set(aspect="equal")
        figure.colorbar(image, shrink=0.8, format="%g", label="cases per 1,000 people")
        caption = f"New minus old {species} incidence in {year}, the year that changed most. Grey is no change."
        return Picture.of(caption, figure)


@overload
def compare(store: Store, old: str | None = None, new: str | None = None) -> Comparison: ...
@overload
def compare(
    store: Store,
    old: str | None = None,
    new: str | None = None,
    *,
    against: Source,
    metric: str | None,
    species: str | None = None,
    years: Sequence[int] = (),
    level: int | None = None,
    scale: float = 1,
) -> Agreement: ...
def compare(
    store: Store,
    old: str | None = None,
    new: str | None = None,
    *,
    against: Source | None = None,
    metric: str | None = None,
    species: str | None = None,
    years: Sequence[int] = (),
    level: int | None = None,
    scale: float = 1,
) -> Comparison | Agreement:
    """Compare two of a store's releases, by default the latest with the one before it, or one with outside figures.

    `against` is a table or a raster of one `metric`: a path, a DataFrame, a DataArray, or settings such as
    `{"path": "map.csv", "columns": {"unit_id": "ISO", "value": "PfPR"}}`. A table has `unit_id` (an id or a name),
    `year` and `value`, and may have `lower`, `upper`, `level`, `parent` and `species`. `scale` multiplies its figures.
    The result has `scores`, `units`, `by_year`, `by_parent`, `largest_gaps()`, `warnings` and `html()`.
    """
    store = store.url if isinstance(store, Release) else store
    if against is not None:
        if old and new:
            raise InputError(Problem("`against`", "is compared with one release, not two", "Name only one"))
        if not metric:
            raise InputError(Problem("`metric`", "is not given", "Say what the file holds, such as prevalence"))
        return hold_against(open_release(store, old or new), against, metric, species, years, level, scale)
    newer = open_release(store, new)
    if old:
        return Comparison(open_release(store, old), newer)
    if earlier := [release for release in list_releases(store) if release.id < newer.id]:
        return Comparison(earlier[-1], newer)
    raise InputError(Problem(newer.url, "is the store's first release", "Name the two releases to compare"))
