"""The class estimate: as a table, as a cross-check of the maps, and as a total where there are no reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from malariacube.features.ages import AgeSplit
from malariacube.features.base import spread
from malariacube.features.classes import model as classes
from malariacube.features.classes.reading import ClassTables
from malariacube.planning.ledger import Ledger
from malariacube.planning.region import Prepared
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.by_unit import Spread
from malariacube.report.section import Section
from malariacube.schemas.classes import CLASSES, FALLBACK, ClassSettings
from malariacube.schemas.errors import some

_AFRICA = shapely.from_wkt(
    "POLYGON ((-26 12, -26 20, -6 35.9, 11 37.6, 13 34, 34 31.6, 34.5 28, 43.3 12.6, 52 12.5, 65 -20, 40 -36, 15 -36, "
    "-26 12))"
)


@dataclass(frozen=True)
class RegionEstimate:
    settings: ClassSettings
    tables: ClassTables
    years: Sequence[int]
    region: Prepared
    ages: AgeSplit
    people: Mapping[str, np.ndarray]
    """From `tally_classes`."""

    @cached_property
    def population(self) -> np.ndarray:
        """Years × whole units, as are all the rest."""
        return self.region.units.tree.total(self.region.people["population"]).T

    @cached_property
    def at_risk(self) -> np.ndarray:
        """Of the species that puts most people at risk."""
        return self._whole(np.max([people[:, :, 1:].sum(axis=(2, 3)) for people in self.people.values()], axis=0))

    @cached_property
    def multipliers(self) -> dict[str, np.ndarray]:
        """What turns the base rates into each species' incidence."""
        settings = self.settings
        years = self.years
        pf_share = self._column("pf_share", years).filled(settings.pf_share)
        both = classes.unprevented(*self.coverage(years), settings)
        plain = both * pf_share, both * (1 - pf_share)
        if (table := self.tables.trend) is not None:
            base = [settings.base_year or years[0]]
            trend = spread(self.region, table, "indicator", [*base, *years])
            then = (
                classes.unprevented(*self.coverage(base), settings),
                self._column("pf_share", base).filled(settings.pf_share),
            )
            updated = classes.update_by_trend(*then, trend.values[1:] / trend.values[0], pf_share)
            plain = np.where(trend.source < 0, plain[0], updated[0]), np.where(trend.source < 0, plain[1], updated[1])
        return {one: factors for one, factors in zip(("pf", "pv"), plain, strict=True) if one in self.people}

    def coverage(self, years: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Nets and spraying among those at risk, each worked out on the unit whose row gives it."""
        rows = np.clip(np.array(years) - self.ages.first_year, 0, len(self.at_risk) - 1)
        at_risk = self.at_risk[rows]
        share = (self.at_risk / np.maximum(self.population, 1e-300))[rows]
        nets, spray, houses, size = (
            self._column(name, years)
            for name in ("net_coverage", "spray_coverage", "households_sprayed", "household_size")
        )
        spraying = np.where(
            houses.source > spray.source,
            classes.spray_coverage(houses.filled(0), size.filled(0), at_risk[:, houses.source]),
            classes.coverage_at_risk(spray.filled(0), share[:, spray.source]),
        )
        return classes.coverage_at_risk(nets.filled(0), share[:, nets.source]), spraying

    def cases(self, species: str) -> np.ndarray:
        rates = classes.base_rates(self.settings)
        return self._whole(
            np.einsum("yucr,cra,yau->yu", self.people[species], rates, self.ages.shares) * self.multipliers[species]
        )

    def table(self) -> pd.DataFrame:
        """With Annex 3's comparison, on the units that give their own share at risk."""
        years = self.years
        units = self.region.units.table
        reported = self._column("share_at_risk", years)
        given_share = np.where(reported.source == np.arange(len(units)), reported.values, np.nan)
        share = self.at_risk / np.maximum(self.population, 1e-300)
        nets, spraying = self.coverage(years)
        frames = []
        for species, people in self.people.items():
            columns = {"cases": self.cases(species), "population": self.population}
            columns |= {
                f"population_{name}": self._whole(people[:, :, code].sum(axis=2))
                for code, name in enumerate(CLASSES, 1)
            }
            columns |= {
                "urban_at_risk": self._whole(people[:, :, 1:, 1].sum(axis=2)),
                "net_coverage_at_risk": nets,
                "spray_coverage_at_risk": spraying,
                "share_at_risk": share,
                "share_at_risk_reported": given_share,
                "cases_at_reported_risk": columns["cases"] * given_share / np.where(share > 0, share, np.nan),
            }
            labels = units[["unit_id", "level", "name"]].iloc[np.tile(np.arange(len(units)), len(years))]
            labels = labels.assign(year=np.repeat(years, len(units)), species=species)
            frames.append(labels.assign(**{name: values.ravel() for name, values in columns.items()}))
        return pd.concat(frames, ignore_index=True)

    def _column(self, name: str, years: Sequence[int]) -> Spread:
        return spread(self.region, self.tables.coverage, name, years)

    def _whole(self, by_land: np.ndarray) -> np.ndarray:
        return self.region.units.tree.total(by_land.T).T


def note_assumptions(ledger: Ledger, estimate: RegionEstimate) -> None:
    settings = estimate.settings
    units = estimate.region.units.table
    for what, coverage in zip(("net", "spray"), estimate.coverage(estimate.years), strict=True):
        if coverage.any():
            efficacy = getattr(settings, f"{what}_efficacy")
            ledger.assume(
                f"classes.{what}_efficacy",
                f"In the class estimate, {what} coverage prevents {efficacy:.0%} of cases",
            )
    if not settings.urban:
        ledger.assume(
            "classes.urban_density", f"A pixel with {settings.urban_density:g} people per km² or more is urban"
        )
    if (spread(estimate.region, estimate.tables.coverage, "pf_share", estimate.years).source < 0).any():
        ledger.assume("classes.pf_share", f"{settings.pf_share:.0%} of the class estimate's cases are P. falciparum")
    top = units[units["parent"] < 0]
    african = top["unit_id"][shapely.contains(_AFRICA, top.geometry.representative_point().to_numpy())]
    if len(african) and "rates" not in settings.model_fields_set:
        ledger.findings.warn(
            f"The class estimate's rates were derived outside Africa, but are used in it: {some(african)}."
        )
    if estimate.tables.trend is not None:
        years = [*estimate.years, settings.base_year or estimate.years[0]]
        spans = estimate.region.rows_of(estimate.tables.trend).groupby("unit_id")["year"].agg(["min", "max"])
        if len(short := spans.index[(spans["min"] > min(years)) | (spans["max"] < max(years))]):
            ledger.findings.warn(f"`classes.trend` is held flat in {some(short)}, as it spans too few years.")


def with_fallback_totals(ledger: Ledger, estimates: Sequence[RegionEstimate], cases: pd.DataFrame) -> pd.DataFrame:
    """The case table, with the class estimate for top-level units that have no row of a species in the run."""
    rows = []
    for estimate, species in ((each, one) for each in estimates for one in each.people):
        settings = estimate.settings
        region = estimate.region
        years = estimate.years
        tree = region.units.tree
        reported = region.rows_of(cases[cases["year"].isin(years)])
        has_rows = tree.total(np.isin(np.arange(len(tree)), reported["unit"][reported["species"] == species]) * 1.0) > 0
        silent = np.flatnonzero((tree.parent < 0) & ~has_rows & tree.total(region.people[species]).any(axis=1))
        if len(silent):
            totals = estimate.cases(species)[:, silent].ravel()
            index = {"unit": np.tile(silent + region.first_unit, len(years)), "year": np.repeat(years, len(silent))}
            bounds = {
                "cases_lower": totals / settings.fallback_spread,
                "cases_upper": totals * settings.fallback_spread,
            }
            rows.append(pd.DataFrame(index | bounds).assign(species=species, cases=totals, where=FALLBACK))
            names = some(region.units.table["unit_id"][silent])
            ledger.findings.warn(f"Units {names} have no {species} reports, so their totals are the class estimate.")
            ledger.assume(
                "classes.fallback_spread",
                f"A total from the class estimate may be {settings.fallback_spread:g} times off",
            )
    return pd.concat([cases, *rows], ignore_index=True)


def cross_check(ledger: Ledger, boundaries: Units, units: pd.DataFrame) -> None:
    """Set the two estimates side by side in the report, from the unit table's notable rows."""
    keys = ["unit_id", "level", "year", "species"]
    top = units.merge(boundaries.table.query("parent < 0")[keys[:2]])
    mapped = top[top["metric"] == "cases"][[*keys, "value", "flag"]].rename(columns={"value": "mapped cases"})
    both = top[top["metric"] == "class_cases"][[*keys, "name", "value", "lower", "upper"]].merge(mapped)
    both = both.rename(columns={"value": "class estimate"}).drop(columns=keys[:2])
    both["ratio"] = both["class estimate"] / both["mapped cases"].where(both["mapped cases"] > 0)
    tables = [both[["name", "species", "year", "mapped cases", "class estimate", "lower", "upper", "ratio", "flag"]]]
    paragraphs = [
        "Cases by the class estimate (Korenromp et al. 2004) beside the mapped cases. Its interval carries only the "
        "uncertainty of the classes, not that of the base rates. Where the flag is class_estimate, the unit has no "
        "reports and the map was made from this estimate, so their agreement means nothing."
    ]
    compared = ledger.tables["class_estimate"].dropna(subset="share_at_risk_reported")
    if len(compared):
        paragraphs.append("The second table compares the share of people at risk with each unit's own figure.")
        columns = [
            "name",
            "species",
            "year",
            "share_at_risk",
            "share_at_risk_reported",
            "cases",
            "cases_at_reported_risk",
        ]
        tables.append(compared[columns])
    ledger.sections.append(Section("The class estimate", paragraphs, tables=tables))
