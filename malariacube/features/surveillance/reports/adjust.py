"""Adjust reported cases for what surveillance misses (Weiss et al. 2019, 1.2.4), and account for every row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from malariacube.features.surveillance.reports import sources
from malariacube.features.surveillance.reports.excess import warn_of_excess
from malariacube.features.surveillance.reports.fill import OTHER, Fallbacks
from malariacube.features.surveillance.reports.outliers import above_limit, out_of_line
from malariacube.features.surveillance.reports.places import ReportingPlaces
from malariacube.models.maps.mask import is_pattern
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.report_tables import ESTIMATE, SEEKING
from malariacube.schemas.reports import ReportsSettings, UnitRules

_INPUTS = ("confirmed", "unconfirmed", "imported", "species_share", "positivity", "completeness")
AUDIT = ["unit_id", "level", "year", "species", "row", "source", "published", "status", "reason", "band", "points"]
AUDIT += [column for name in _INPUTS for column in (name, f"{name}_from")]
AUDIT += [*SEEKING, "seeking_from", "private_factor", *ESTIMATE, "factor", "incidence"]
_LEAST_CARE = 0.01
_ELIMINATION = "elimination phase"
_UNWANTED = "the species is not wanted"


def bounds(public: Any, seek_public_lower: Any, seek_public_upper: Any, seek_any_lower: Any) -> tuple[Any, Any]:
    """The lower and upper estimates of Cibulskis et al. (2011), from the public sector's cases (C + sU) / r."""
    return seek_any_lower * public / seek_public_upper, public / seek_public_lower


@dataclass(frozen=True)
class Adjustment:
    reports: pd.DataFrame
    """As `readers.reports.read_reports` gives them, with `unit`, under a unique index."""
    places: ReportingPlaces
    settings: ReportsSettings
    seeking: pd.DataFrame | None
    """Modelled care-seeking by `unit` and `year`."""
    published: bool
    """Whether the papers' rules hold as printed."""
    seed: int
    findings: Findings

    def audit(self, species: Sequence[str]) -> pd.DataFrame:
        """A line for each report and species: `AUDIT`, with `unit`, `where` and the index of the `report`."""
        excluded = self._exclusions()
        lines = pd.concat([self._lines(name, excluded) for name in OTHER], ignore_index=True)
        self._scale_to_anchors(lines)
        lines["cases"] = (lines["cases_lower"] + lines["cases_upper"]) / 2
        counted = lines["public"] * lines["completeness"]
        lines["factor"] = lines["cases"] / counted.where(counted > 0)
        in_run = lines["species"].isin(species)
        lines.loc[~in_run, ["status", "reason"]] = "unused", _UNWANTED
        lines = lines[in_run | self.reports["species"].notna()[lines["report"]].to_numpy()].copy()
        self._require_inputs(lines[lines["status"] == "used"])
        at_risk = self._people_at_risk(lines)
        lines["incidence"] = lines["cases"] / np.where(at_risk > 0, at_risk, np.nan)
        self._exclude_outliers(lines)
        self._warn(lines)
        lines["level"] = self.places.table["level"].to_numpy()[lines["unit"]]
        return lines[[*AUDIT, "unit", "where", "report"]].sort_values(["report", "species"], ignore_index=True)

    def _rules(self) -> Iterator[tuple[int, UnitRules]]:
        for unit_id, rules in self.settings.units.items():
            if (unit := self.places.find(unit_id)) is None:
                self.findings.problem(f"setting `reports.units.{unit_id}`", "names no unit", "Correct the id")
            else:
                yield unit, rules

    def _exclusions(self) -> pd.Series:
        rows = self.reports
        reason = ("marked in the table: " + rows["exclude"]).fillna(rows["contradiction"])
        for unit, rules in self._rules():
            years = rows["year"].isin(rules.excluded_years) | (rows["year"] < (rules.excluded_before or 0))
            reason = reason.mask(years & (rows["unit"] == unit), "an excluded year")
        return reason

    def _eliminating(self) -> np.ndarray:
        marked = np.zeros(self.places.population.shape, bool)
        marked[self.places.at(self.reports[self.reports["elimination"]])] = True
        for unit, rules in self._rules():
            marked[unit] |= np.isin(self.places.years, rules.elimination_years)
        return self.places.tree.within(marked)

    def _lines(self, species: str, excluded: pd.Series) -> pd.DataFrame:
        rows = self.reports[self.reports["species"] != OTHER[species]]
        candidates = rows[excluded[rows.index].isna() & sources.has_count(rows, species)]
        choice = sources.choose(candidates, species, self.seed)
        fallbacks = Fallbacks(candidates[choice["won"]], self.reports[excluded.isna()], self.places, species)
        lines = rows[["unit", "unit_id", "year", "row", "source", "published", "where"]].assign(
            species=species, report=rows.index
        )
        lines = lines.join(choice).join(self._estimate(fallbacks))
        states = [excluded[rows.index].notna(), lines["won"].isna(), lines["won"].eq(True)]
        return lines.assign(
            status=np.select(states, ["excluded", "unused", "used"], "outranked"),
            reason=lines["reason"].fillna(excluded).fillna("has no count for the species; lends its other figures"),
        ).astype({"band": "Int64", "points": "Int64"})

    def _estimate(self, fallbacks: Fallbacks) -> pd.DataFrame:
        used = pd.DataFrame(index=fallbacks.chosen.index)
        used["species_share"], used["species_share_from"] = fallbacks.share(self.published)
        used["positivity"], used["positivity_from"] = fallbacks.positivity()
        used["completeness"], used["completeness_from"] = fallbacks.completeness()
        used[list(SEEKING)], used["seeking_from"] = fallbacks.seeking(self.seeking)
        # Counts that already hold the private sector's cases miss only those who seek no care.
        all_sectors = fallbacks.chosen["includes_private"]
        for name in ("seek_public_lower", "seek_public_upper"):
            used[name] = used[name].mask(all_sectors, used["seek_any_lower"].clip(lower=_LEAST_CARE))
        used["seeking_from"] = used["seeking_from"].mask(all_sectors, used["seeking_from"] + ", any care")
        eliminating = self._eliminating()[self.places.at(fallbacks.chosen)]
        used.loc[eliminating, ["positivity", "completeness", *SEEKING]] = 1.0
        used.loc[eliminating, ["positivity_from", "completeness_from", "seeking_from"]] = _ELIMINATION
        used = used.join(self._counts(fallbacks.chosen, fallbacks.species, used["species_share"]))
        used["public"] = (used["confirmed"] + _times(used["unconfirmed"], used["positivity"])) / used["completeness"]
        lower, upper = bounds(used["public"], *(used[name] for name in SEEKING))
        if not self.published:  # the printed bound can fall below the cases that were seen
            lower = np.maximum(lower, used["public"])
        none = used["public"] == 0
        return used.assign(cases_lower=lower.mask(none, 0), cases_upper=upper.mask(none, 0), private_factor=np.nan)

    def _counts(self, rows: pd.DataFrame, species: str, share: pd.Series) -> pd.DataFrame:
        """C and U of one species, without imported cases. The species' share is applied once to each."""
        counted = rows[f"confirmed_{species}"]
        of_all = sources.all_confirmed(rows)
        from_api = pd.Series(sources.band(rows) == 15, rows.index)
        at_risk = np.fmax.reduce(list(self.places.at_risk.values()))
        people = np.where(
            rows["species"].isna(), *(people[self.places.at(rows)] for people in (at_risk, self._risk(species)))
        )
        every = of_all.fillna(0).mask(from_api, _times(rows["api"], people) / 1000)
        confirmed = counted.fillna(_times(every, share))

        beyond = (rows["total_cases"] - np.fmax(of_all, rows["confirmed"]).fillna(0)).clip(lower=0)
        unconfirmed = _times(rows["unconfirmed"].fillna(beyond).fillna(0), share)

        rest = (rows["imported"] - rows[f"imported_{OTHER[species]}"]).clip(lower=0)
        imported = rows[f"imported_{species}"].fillna(rest).fillna(_times(rows["imported"].fillna(0), share))
        imported = imported.mask(rows["indigenous"], 0)
        origins = {
            "confirmed_from": {
                "reported for the species": counted.notna(),
                "microscopy and RDT": rows[["microscopy_positive", "rdt_positive"]].notna().all(axis=1),
                "microscopy": rows["microscopy_positive"].notna(),
                "RDT": rows["rdt_positive"].notna(),
                "reported": of_all.notna(),
                "API": from_api,
            },
            "unconfirmed_from": {"reported": rows["unconfirmed"].notna(), "total less confirmed": beyond.notna()},
            "imported_from": {
                "counts are indigenous": rows["indigenous"],
                "reported for the species": rows[f"imported_{species}"].notna(),
                "what the other species leaves": rest.notna(),
                "reported": rows["imported"].notna(),
            },
        }
        return pd.DataFrame(
            {
                "confirmed": (confirmed - imported).clip(lower=0),
                "unconfirmed": (unconfirmed - (imported - confirmed).clip(lower=0)).clip(lower=0),
                "imported": imported,
            }
            | {name: np.select(list(chain.values()), list(chain), "none reported") for name, chain in origins.items()}
        )

    def _risk(self, species: str) -> np.ndarray:
        return self.places.at_risk.get(species, self.places.population)

    def _people_at_risk(self, lines: pd.DataFrame) -> np.ndarray:
        cells = self.places.at(lines)
        return np.where(lines["species"] == "pf", self._risk("pf")[cells], self._risk("pv")[cells])

    def _scale_to_anchors(self, lines: pd.DataFrame) -> None:
        """Scale the cases outside the public sector by a factor that is interpolated between anchor years."""
        public = lines["public"]
        for unit, rules in self._rules():
            outside = [(lines[end] - public).clip(lower=0) for end in ("cases_lower", "cases_upper")]
            factors = {}
            for year, anchor in sorted(rules.anchors.items()):
                in_year = (lines["unit"] == unit) & (lines["year"] == year)
                seen = public[in_year].sum()
                unseen = (outside[0] + outside[1])[in_year].sum() / 2
                if unseen > 0 and anchor >= seen:
                    factors[year] = (anchor - seen) / unseen
                    continue
                cause = f"is below the public sector's {seen:.0f} cases" if unseen else "has no private cases to scale"
                where = f"setting `reports.units.{self.places.ids[unit]}.anchors.{year}`"
                self.findings.problem(where, cause, "Correct or remove it, or add that year's report")
            if factors:
                here = self.places.inside(unit)[lines["unit"]] & public.notna()
                factor = pd.Series(np.interp(lines["year"], list(factors), list(factors.values())), lines.index)
                lines.loc[here, "private_factor"] = factor
                lines.loc[here, "cases_lower"] = public + factor * outside[0]
                lines.loc[here, "cases_upper"] = public + factor * outside[1]

    def _require_inputs(self, used: pd.DataFrame) -> None:
        for line in used[used["cases"].isna()].to_dict("records"):
            if np.isnan(line["species_share"]) and not line["confirmed"] + line["unconfirmed"] >= 0:
                lack = f"share of {line['species']}", f"Add `species` or `share_{line['species']}`"
            elif np.isnan(line["confirmed"]):
                lack = "population to turn its API into cases", "Add `population`"
            elif np.isnan(line["public"]):
                lack = "positivity for its unconfirmed cases", "Add `positivity`, or the tests examined and positive"
            else:
                lack = "care-seeking", f"Add {', '.join(SEEKING)} (1 if all seek public care) or `[care_seeking]`"
            self.findings.problem(line["where"], f"has no {lack[0]}, nor has its country in any year", lack[1])

    def _exclude_outliers(self, lines: pd.DataFrame) -> None:
        liable = (self.places.tree.parent >= 0) | (self.places.table["level"].to_numpy() > 0)
        for unit, rules in self._rules():
            liable &= ~(self.places.inside(unit) & rules.outlier_exempt)
        used = lines[lines["status"] == "used"]
        people = self.places.population[self.places.at(used)]
        few_at_risk = self._people_at_risk(used) < self.settings.few_at_risk * people
        reasons = above_limit(used, few_at_risk, self.settings, self.published)
        if not self.published:
            reasons = reasons.fillna(out_of_line(used, self.places, self.settings.outlier_ratio))
        reasons = reasons[liable[used["unit"]]].dropna()
        lines.loc[reasons.index, "status"] = "excluded"
        lines.loc[reasons.index, "reason"] = reasons
        if len(reasons):
            named = some(f"{line.unit_id} in {line.year}" for line in lines.loc[reasons.index].itertuples())
            remedy = "If they are right, set `outlier_exempt` for the unit under `reports.units`"
            self.findings.warn(f"{self.settings.path}: the reports of {named} are left out as outliers. {remedy}.")

    def _warn(self, lines: pd.DataFrame) -> None:
        path = self.settings.path
        used = lines[lines["status"] == "used"]
        if len(units := used["unit_id"][used["completeness_from"] == "assumed"].unique()):
            self.findings.warn(f"{path}: no completeness is known for {some(units)}, so it is taken as 100%.")
        if len(rows := used["row"][used["seek_any_lower"] < used["seek_public_lower"]].unique()):
            self.findings.warn(f"{path}: in rows {some(rows)}, fewer seek any care than seek public care.")
        if others := int((lines["reason"] == _UNWANTED).sum()):
            self.findings.warn(f"{path}: {others} rows are of a species that is not wanted.")
        if len(rows := lines["row"][lines["status"] == "excluded"].unique()):
            self.findings.warn(f"{path}: rows {some(sorted(rows))} are excluded. The audit table says why.")
        totals = used[~is_pattern(self.reports.loc[used["report"]])]  # a pattern's level never reaches the maps
        warn_of_excess(totals, self.settings, self.published, self.findings)


def _times(count: pd.Series, factor: Any) -> pd.Series:
    """A count of zero needs no factor."""
    return (count * factor).mask(count == 0, 0)
