"""From counts to the published tables: `months`, `years`, `season` and `peaks`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.features.months.alerts import MONTHS_AHEAD, Replay, replay
from malariacube.features.months.counts import MonthlyCounts
from malariacube.features.months.draws import Drawn, draw_units, with_sums
from malariacube.features.months.panel import padded
from malariacube.features.months.rain import RainEffect, rain_effect, usual_rain
from malariacube.features.months.screen import Reason, Screened, screen
from malariacube.schemas.months import LONGEST_HORIZON, MonthsSettings

TABLES = ("months", "years", "season", "peaks")
PEAK_LENGTHS = (3, 4, 5)
LEAST_FOR_SEASON = 12
"""A unit that reported fewer months has, in the main, its parent's season."""
_BOUNDS = (0.025, 0.975)
_REASONS = np.array(["", *(reason.name.lower() for reason in Reason if reason)])


@dataclass(frozen=True)
class FilledYears:
    """The years of units that have some counts, and to which the model adds. Each array has a row for each."""

    unit: np.ndarray
    year: np.ndarray
    counted: np.ndarray
    """The reported cases that stand."""
    total: np.ndarray
    scaled_flat: np.ndarray
    replaced: np.ndarray
    """Whether a suspect count was replaced, as the settings asked."""
    draws: np.ndarray
    """Rows × replicates of the total."""


@dataclass(frozen=True)
class _Summary:
    """Of the draws. Every array starts with the places, and bounds are on the last axis."""

    added: np.ndarray
    month_bounds: np.ndarray
    year_bounds: np.ndarray
    shares: np.ndarray
    share_bounds: np.ndarray
    peak_bounds: np.ndarray
    year_draws: np.ndarray


@dataclass(frozen=True)
class MonthsEstimates:
    """Each table is worked out when it is first asked for."""

    counts: MonthlyCounts
    settings: MonthsSettings
    seed: int
    missing_months: str = "model"
    """As the table's setting. Under `model`, a last month that had barely begun counts as missing. Under `scale` it
    does so here too, so that the error of a total that is scaled flat takes it in."""
    replays: bool = True
    """Whether to replay the past, which the alerts and the test of rain need."""
    replicates: int = 0
    """How many draws of each year's total to keep."""

    @cached_property
    def screened(self) -> Screened:
        return screen(self.counts.panel)

    @cached_property
    def rain(self) -> RainEffect | None:
        if self.counts.rain is None or not self.replays:
            return None
        return rain_effect(self.counts.panel.without(self.screened.reason > 0), self.counts.rain, self._replayed)

    @cached_property
    def stopped(self) -> np.ndarray:
        """The units with no report in the last twelve months, which get no forecast."""
        return self.counts.panel.reported[:, -12:].sum(axis=1) == 0

    @property
    def filled_years(self) -> FilledYears:
        panel = self.counts.panel
        covered = self._by_year(padded(panel.covered, self._months, 0.0))
        cells = unit, year = np.nonzero((covered > 0) & (self._by_year(self._uncounted) > 0))
        counted = self._by_year(self._counted)[cells]
        reported = self._by_year(padded(np.nan_to_num(panel.cases), self._months, 0.0))[cells]
        replaced = self._by_year(self._for_units(self._replaced, False))[cells] > 0
        return FilledYears(
            unit=unit,
            year=self.counts.first_year + year,
            counted=counted,
            total=counted + self._by_year(self._summary.added)[cells],
            scaled_flat=12 * reported / covered[cells],
            replaced=replaced,
            draws=counted[:, None] + self._summary.year_draws[cells],
        )

    @cached_property
    def months(self) -> pd.DataFrame:
        counts = self.counts
        panel = counts.panel
        months = np.arange(self._months)
        value = self._counted + self._summary.added
        reason = self._for_units(self.screened.reason, Reason.NONE)
        is_filled = counts.summed(self._uncounted) > 0
        is_suspect = (reason > 0) & ~((reason == Reason.INCOMPLETE) & is_filled)
        status = np.select(
            [months >= panel.months, is_suspect, is_filled], ["forecast", "suspect", "filled"], "reported"
        )
        reported = np.where(counts.summed(panel.reported) > 0, counts.summed(np.nan_to_num(panel.cases)), np.nan)
        threshold = np.full(panel.cases.shape, np.nan)
        if self.replays:
            threshold = self._replayed.threshold(self.settings.alert_level) * np.where(panel.reported, panel.covered, 1)
        alert = (panel.cases > threshold) & (panel.cases >= self.settings.alert_cases)
        expected = np.where(panel.reported, self.screened.fit.left_out.cases * panel.covered, np.nan)
        year, month = counts.dates(months)
        columns = {
            "reported": padded(reported, self._months, np.nan),
            **_estimate("value", value, self._counted[..., None] + self._summary.month_bounds),
            "status": status,
            "alert": self._for_units(alert, False),
            "reason": _REASONS[reason],
            "expected": self._for_units(expected, np.nan),
            "threshold": self._for_units(threshold, np.nan),
        }
        shown = (counts.summed(self._in_span) > 0) & (months < panel.months + self.settings.horizon)
        return self._long({"year": year, "month": month, "species": counts.species}, columns, shown)

    @cached_property
    def years(self) -> pd.DataFrame:
        counts = self.counts
        counted = self._by_year(self._counted)
        value = counted + self._by_year(self._summary.added)
        units_in_span = counts.summed(self._by_year(self._in_span) > 0)
        months_reported = self._by_year(counts.summed(self._in_span - self._uncounted)) / units_in_span.clip(1)
        columns = _estimate("value", value, counted[..., None] + self._summary.year_bounds)
        columns["months_reported"] = months_reported.round(2)
        keys = {"year": counts.first_year + np.arange(self._years), "species": counts.species}
        return self._long(keys, columns, units_in_span > 0)

    @cached_property
    def season(self) -> pd.DataFrame:
        summary = self._summary
        known_months = self.counts.summed(self.counts.panel.reported).astype(bool).sum(axis=1, keepdims=True)
        columns = _estimate("share", summary.shares, summary.share_bounds)
        columns["rain_share"] = self._rain_shares
        columns["basis"] = np.where(known_months < LEAST_FOR_SEASON, "parent", "unit")
        month = self.counts.dates(np.arange(12))[1]
        return self._long(
            {"species": self.counts.species, "month": month}, columns, np.ones((len(known_months), 12), bool)
        )

    @cached_property
    def peaks(self) -> pd.DataFrame:
        """The months in a row that hold the largest share of a year's cases, and of its rain."""
        no_bounds = np.full_like(self._summary.peak_bounds, np.nan)
        tables = []
        for measure, shares, bounds in (
            ("cases", self._summary.shares, self._summary.peak_bounds),
            ("rain", self._rain_shares, no_bounds),
        ):
            windows = _windows(shares)
            best = windows.max(axis=2)
            columns = {"start": self.counts.dates(windows.argmax(axis=2))[1], **_estimate("share", best, bounds)}
            keys = {"species": self.counts.species, "measure": measure, "months": np.array(PEAK_LENGTHS)}
            tables.append(self._long(keys, columns, np.isfinite(best)))
        return pd.concat(tables, ignore_index=True)

    @property
    def _months(self) -> int:
        """The longest forecast is always drawn, so that the horizon changes no figure."""
        return self.counts.panel.months + LONGEST_HORIZON

    @property
    def _years(self) -> int:
        return -(-self.counts.panel.months // 12)

    @cached_property
    def _replayed(self) -> Replay:
        return replay(self.counts.panel)

    @cached_property
    def _in_span(self) -> np.ndarray:
        """Units × months, from the start of a unit's first year to the end of its last or of the forecast."""
        reported = self.counts.panel.reported
        years = np.arange(self._months) // 12
        first = reported.argmax(axis=1) // 12
        last = np.where(self.stopped, (reported.shape[1] - 1 - reported[:, ::-1].argmax(axis=1)) // 12, years[-1])
        return (years >= first[:, None]) & (years <= last[:, None])

    @property
    def _replaced(self) -> np.ndarray:
        return (self.screened.reason > 0) & (self.settings.suspect == "replace")

    @cached_property
    def _discarded(self) -> np.ndarray:
        incomplete = self.screened.reason == Reason.INCOMPLETE
        return self._replaced | (incomplete & (self.missing_months in ("model", "scale")))

    @cached_property
    def _uncounted(self) -> np.ndarray:
        """Units × months: the share of each that the model supplies."""
        return self._in_span * (1 - padded(self.counts.panel.without(self._discarded).covered, self._months, 0.0))

    @cached_property
    def _counted(self) -> np.ndarray:
        """Places × months of the reported cases that stand."""
        cases = np.nan_to_num(self.counts.panel.without(self._discarded).cases)
        return self.counts.summed(padded(cases, self._months, 0.0))

    @cached_property
    def _rain_shares(self) -> np.ndarray:
        """Places × 12. A place's rain is the mean of its units'."""
        if self.counts.rain is None:
            return np.full((len(self.counts.places), 12), np.nan)
        usual = usual_rain(self.counts.rain)
        rain = self.counts.summed(np.where(np.isfinite(usual).all(axis=1, keepdims=True), usual, 0))
        total = rain.sum(axis=1, keepdims=True)
        return rain / np.where(total > 0, total, np.nan)

    @cached_property
    def _summary(self) -> _Summary:
        counts = self.counts
        shift = np.zeros(self._uncounted.shape)
        if self.rain:
            shift[:, counts.panel.months :][:, :MONTHS_AHEAD] = self.rain.shift
        draws = 2 * -(-max(self.settings.draws, self.replicates) // 2)
        units = draw_units(counts.panel, self.screened.fit, self._uncounted, shift, draws, counts.streams(self.seed))
        by_place = {place: self._summarised(drawn) for place, drawn in with_sums(units, counts.holders)}
        return _Summary(*map(np.array, zip(*(by_place[place] for place in range(len(counts.places))), strict=True)))

    def _summarised(self, drawn: Drawn) -> tuple[np.ndarray, ...]:
        """One place's row of each array of `_Summary`."""
        month_bounds = np.zeros((self._months, 2))
        month_bounds[drawn.central > 0] = _bounds(drawn.cases[:, drawn.central > 0])
        years = self._by_year(drawn.cases)
        shares = drawn.season / drawn.season.sum(axis=1, keepdims=True)
        mean_shares = shares.mean(axis=0)
        starts = _windows(mean_shares[None])[0].argmax(axis=1)
        peaks = _windows(shares)[:, np.arange(len(starts)), starts]
        kept = years[: self.replicates].T.copy()
        return drawn.central, month_bounds, _bounds(years), mean_shares, _bounds(shares), _bounds(peaks), kept

    def _by_year(self, values: np.ndarray) -> np.ndarray:
        return values[:, : 12 * self._years].reshape(len(values), self._years, 12).sum(axis=2)

    def _for_units(self, values: np.ndarray, blank: float) -> np.ndarray:
        """Places × months, blank for the sums and the months ahead."""
        sums = len(self.counts.places) - len(values)
        return np.pad(values, ((0, sums), (0, LONGEST_HORIZON)), constant_values=blank)

    def _long(self, keys: dict, columns: dict[str, np.ndarray], shown: np.ndarray) -> pd.DataFrame:
        """A row for each of places × something that is `shown`."""
        places = self.counts.places.iloc[np.nonzero(shown)[0]].reset_index(drop=True)
        cells = {name: np.broadcast_to(values, shown.shape)[shown] for name, values in (keys | columns).items()}
        return pd.concat([places[["unit_id"]], pd.DataFrame(cells), places.drop(columns="unit_id")], axis=1)


def _bounds(draws: np.ndarray) -> np.ndarray:
    return np.quantile(draws, _BOUNDS, axis=0).T


def _estimate(name: str, value: np.ndarray, bounds: np.ndarray) -> dict[str, np.ndarray]:
    """The bounds are widened to hold the value, which need not be a whole number nor a sum's median."""
    return {name: value, "lower": np.minimum(bounds[..., 0], value), "upper": np.maximum(bounds[..., 1], value)}


def _windows(shares: np.ndarray) -> np.ndarray:
    """From rows × 12 to rows × `PEAK_LENGTHS` × 12: the share of the months in a row from each, across the new year."""
    since_start = (np.arange(12)[:, None] - np.arange(12)) % 12
    return np.stack([shares @ (since_start < length) for length in PEAK_LENGTHS], axis=1)
