"""How far a release and another source's estimates agree: scores, the largest gaps, and a page that shows both."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from malariacube.report.page import page_html
from malariacube.report.section import Picture, Section
from malariacube.schemas.metrics import describe
from malariacube.store.release import Release

FEWEST_TO_RANK = 8
"""A parent with fewer compared units is left out of the median rank correlation within parents."""
_MOST_GAPS = 30
_MOST_POINTS = 20_000
_READING = (
    "A ratio is the release over the outside figure. `inside` is the share of outside figures that lie in the "
    "release's 95% interval, and `overlap` the share of pairs of intervals that meet. `within_parents` is the median "
    f"rank correlation among one parent's units in one year, where at least {FEWEST_TO_RANK} are compared. "
    "Neither source is the truth, and agreement says little where both rest on the same data."
)


@dataclass(frozen=True, repr=False)
class Agreement:
    """One metric of a release beside an outside table or raster."""

    release: Release
    source: str
    species: str
    metric: str
    units: pd.DataFrame
    """A row for each compared unit and year: `value, lower, upper`, `outside, outside_lower, outside_upper`, their
    `ratio` and `gap`, and the unit's `unit_id, level, name, parent_id, parent` and `population`."""
    pixels: pd.DataFrame | None = None
    """For a raster, the same figures of each inhabited pixel."""
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Agreement of {self.species} {self.metric} with {self.source}: {len(self.units)} unit-years>"

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each admin level, and for the pixels of a raster, over all the compared years."""
        within = self.by_parent[self.by_parent["pairs"] >= FEWEST_TO_RANK].groupby("level")["rank_correlation"].median()
        rows = {
            f"level {level}": self._scores(pairs) | {"within_parents": within.get(level, np.nan)}
            for level, pairs in self.units.groupby("level")
        }
        rows |= {} if self.pixels is None else {"pixels": self._scores(self.pixels)}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("compared")

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """The scores of each level and year."""
        return self._scores_by(self.units, ["level", "year"])

    @cached_property
    def by_parent(self) -> pd.DataFrame:
        """The scores among each parent's units, such as a country's provinces, in each year."""
        return self._scores_by(self.units.dropna(subset="parent"), ["level", "parent_id", "parent", "year"])

    def largest_gaps(self, count: int = 10) -> pd.DataFrame:
        """The units that differ most, each in the year in which it does."""
        gaps = self.units.sort_values("gap", key=abs, ascending=False).drop_duplicates(["level", "unit_id"])
        columns = ["name", "parent", "level", "year", "value", "lower", "upper", "outside", "ratio"]
        return gaps[columns].head(count).dropna(axis=1, how="all")

    def html(self) -> str:
        """One page that needs no network."""
        scatter = Picture.of("Points on the line agree. Zeros are drawn at the edge.", self._scatter())
        stored = f"Figures are as the release stores them: multiply by {describe(self.metric).scale:,g} for "
        sections = [
            Section("Agreement", [_READING], [scatter], [self.scores.reset_index().dropna(axis=1, how="all")]),
            Section("Largest gaps", [f"{stored}{describe(self.metric).unit}."], tables=[self.largest_gaps(_MOST_GAPS)]),
        ]
        if self.units["year"].nunique() > 1:
            sections.append(Section("By year", tables=[self.by_year.dropna(axis=1, how="all")]))
        if len(ranked := self.by_parent[self.by_parent["pairs"] >= FEWEST_TO_RANK]):
            worst_first = ranked.sort_values("rank_correlation").drop(columns="parent_id").dropna(axis=1, how="all")
            sections.append(Section("Within each parent", tables=[worst_first]))
        warnings = [warning.replace(self.source, self._source_name) for warning in self.warnings]
        sections += [Section("Warnings", warnings)] if warnings else []
        subtitle = f"{self.species} {self.metric} of release {self.release.id}, against {self._source_name}"
        return page_html(self.release.manifest.name, subtitle, sections)

    @property
    def _source_name(self) -> str:
        return self.source.replace("\\", "/").rpartition("/")[2]

    def _scores_by(self, pairs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        rows = [dict(zip(keys, key, strict=True)) | self._scores(part) for key, part in pairs.groupby(keys)]
        return pd.DataFrame(rows, columns=[*keys, *self._scores(pairs.iloc[:0])])

    def _scores(self, pairs: pd.DataFrame) -> dict[str, float]:
        ours = pairs["value"]
        theirs = pairs["outside"]
        weights = pairs["population"] if describe(self.metric).kind == "rate" else 1
        total = (theirs * weights).sum()
        positive = (ours > 0) & (theirs > 0)
        varies = ours.nunique() > 1 and theirs.nunique() > 1
        bounded = pairs.dropna(subset=["outside_lower", "outside_upper"])
        meets = _at_most(bounded["lower"], bounded["outside_upper"]) & _at_most(
            bounded["outside_lower"], bounded["upper"]
        )
        return {
            "pairs": len(pairs),
            "rank_correlation": ours.corr(theirs, method="spearman") if varies else np.nan,
            "ratio_of_totals": (ours * weights).sum() / total if total else np.nan,
            "median_ratio": (ours[positive] / theirs[positive]).median() if positive.any() else np.nan,
            "inside": (_at_most(pairs["lower"], theirs) & _at_most(theirs, pairs["upper"])).mean(),
            "overlap": meets.mean(),
        }

    def _scatter(self) -> Figure:
        panels = {f"Units of level {level}": pairs for level, pairs in self.units.groupby("level")}
        panels |= {} if self.pixels is None else {"Pixels": self.pixels}
        figure = Figure(figsize=(5.2 * len(panels), 5.2), layout="constrained")
        for axis, (title, pairs) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
            self._draw(axis, pairs.iloc[:: len(pairs) // _MOST_POINTS + 1])
            axis.set_title(title)
        return figure

    def _draw(self, axis: Axes, pairs: pd.DataFrame) -> None:
        metric = describe(self.metric)
        scaled = pairs[["outside", "value", "lower", "upper"]] * metric.scale
        values = scaled[["outside", "value"]].to_numpy()
        highest = 2 * (values.max() or 1)
        lowest = max(values[values > 0].min(initial=highest / 4) / 2, highest / 1e6)
        scaled = scaled.clip(lower=lowest * 1.2)
        if few := len(pairs) <= 500:
            axis.vlines(scaled["outside"], scaled["lower"], scaled["upper"], color="#14507a", alpha=0.25, linewidth=1)
        axis.scatter(
            scaled["outside"], scaled["value"], s=14 if few else 4, color="#14507a", alpha=0.8 if few else 0.25
        )
        axis.plot([lowest, highest], [lowest, highest], color="#c03266", linewidth=1)
        if "name" in pairs:
            furthest = np.log(scaled["value"] / scaled["outside"]).abs().sort_values(ascending=False).index
            for row, name in pairs["name"].loc[furthest].drop_duplicates().head(4).items():
                place = scaled["outside"][row], scaled["value"][row]
                axis.annotate(name[:24], place, (4, 3), textcoords="offset points", fontsize=8, parse_math=False)
        axis.set(xscale="log", yscale="log", xlim=(lowest, highest), ylim=(lowest, highest), aspect="equal")
        axis.set(xlabel=f"Outside ({metric.unit})", ylabel="This release")


def _at_most(first: pd.Series, second: pd.Series) -> pd.Series:
    """A release holds about seven digits."""
    return first <= second * (1 + 1e-6)
