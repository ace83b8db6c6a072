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
    """Compare two of a store's releases, or one release with outside figures.

    An outside table has `unit_id` (an id, or else a name), `year` and `value`. It may have `lower` and `upper`,
    `species`, and a `parent` or `level` where names repeat. Rows of other years, without a value, or that name no unit
    or several are left out with a warning, and two values for one unit and year are refused.

    An outside raster holds one year of a rate, in any projection. It is put on the release's pixels, and averaged over
    each unit by the release's people. A unit is left out, with a warning, if over a tenth of its people have no value.
    Inhabited pixels are also compared one by one.

    Each admin level is scored on its own, and a ratio is the release over the outside figure:

    - `rank_correlation` is Spearman's, over all pairs.
    - `within_parents` is the median rank correlation among one parent's units in one year, where there are at least
      eight.
    - `ratio_of_totals` is the ratio of the sums, or for a rate of the means weighted by people.
    - `median_ratio` is that of the pairs in which neither is zero.
    - `inside` is the share of outside figures in the release's 95% interval, and `overlap` the share of pairs whose
      intervals meet.

    Args:
        store: A store's folder or URL.
        old: The id of the older release; by default, the one before `new`. With `against`, the release to compare.
        new: The id of the newer release; by default, the latest.
        against: The outside figures: a path, a DataFrame, a DataArray, or settings such as
            `{"path": "map.csv", "columns": {"unit_id": "ISO", "value": "PfPR"}}`.
        metric: What they hold, such as `prevalence` or `cases`.
        species: Their species; by default, the release's first.
        years: The years to compare. A raster, or a table without years, takes its year from here.
        level: The one admin level to compare.
        scale: What the outside figures are multiplied by, such as 0.001 for cases per 1,000. A warning says if the two
            typically differ more than thirtyfold.

    Returns:
        For two releases, the changed `inputs` and `settings`, the `units` whose cases moved, and maps by
        `difference(variable, year)`. For outside figures, `scores`, `by_year`, `by_parent`, `units`, `largest_gaps()`
        and `warnings`. Both make a page by `html()`.

    Example:
        >>> reported = pd.read_csv("cases.csv").rename(columns={"cases": "value"})
        >>> agreement = malariacube.compare("out", against=reported, metric="cases", level=0)
        >>> agreement.scores["ratio_of_totals"].round(3).tolist()
        [1.0]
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
