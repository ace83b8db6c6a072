"""The gate: why a new release should not replace a store's latest one without a person's review."""

from collections.abc import Iterator

import pandas as pd

from malariacube.schemas.errors import InputError, RunError, some
from malariacube.schemas.gate import GateSettings
from malariacube.schemas.metrics import RATE_OF
from malariacube.store.folder import Folder
from malariacube.store.latest import read_latest
from malariacube.store.release import Release, open_release
from malariacube.store.tables import unit_estimates

HELD = "Held at the gate: "
"""Starts each of the manifest's warnings that kept a release from becoming the latest."""
_TOTALS = (*RATE_OF, "population")
_SERIES = ["level", "unit_id", "species", "metric"]
_SCORE_TABLES = {"validation_scores": "counts", "survey_validation_scores": "surveys"}
_MOST_NAMED = 10


class HeldError(RunError):
    """The release is complete and kept, but it failed the gate and is not the latest.

    Attributes:
        release: The release that was held back. Its manifest's warnings give the reasons.
        store: The store that keeps it.

    Example:
        >>> try:
        ...     malariacube.run("run.toml", overrides={"gate.enabled": True, "species": ["pf"]})  # loses a species
        ... except malariacube.HeldError as error:
        ...     print(error.release.coverage)
        2018–2021, pf
    """

    def __init__(self, release: Release, store: str) -> None:
        self.release = release
        self.store = store
        reasons = "".join(f"\n- {reason}" for reason in reasons_held(release))
        super().__init__(
            f"Release {release.id} is kept, but the gate did not make it the latest:{reasons}\n"
            f"Review {release.report}. If it is right, run: malariacube promote {store} {release.id}"
        )

    def __reduce__(self) -> tuple[type, tuple[Release, str]]:
        return type(self), (self.release, self.store)


def reasons_held(release: Release) -> list[str]:
    """What the gate held against a release when it was made."""
    return [warning.removeprefix(HELD) for warning in release.manifest.warnings if warning.startswith(HELD)]


def objections(new: Release, store: Folder, limits: GateSettings) -> list[str]:
    """A sentence for each limit that `new` exceeds. A store's first release is judged on its skill alone."""
    reasons = list(_poor_skill(new, limits))
    if latest_id := read_latest(store):
        try:
            latest = open_release(store.url, latest_id)
            top = latest.boundaries.query("parent_level < 0")[["level", "unit_id"]]
            old_rows = _totals(latest)
        except (InputError, FileNotFoundError, ValueError) as error:
            return [*reasons, f"The latest release cannot be read, so nothing was compared with it ({error})."]
        new_rows = _totals(new)
        before, after = old_rows.merge(top), new_rows.merge(top)
        reasons += _vanished(old_rows, new_rows, limits)
        reasons += _revisions(before, after, limits)
        reasons += _leaps(before, after, limits)
    return reasons


def _totals(release: Release) -> pd.DataFrame:
    rows = unit_estimates(Folder(release.url))
    rows = rows.loc[rows["metric"].isin(_TOTALS), [*_SERIES, "year", "value"]]
    return rows.astype(dict.fromkeys(["unit_id", "species", "metric"], "str"))


def _vanished(latest: pd.DataFrame, new: pd.DataFrame, limits: GateSettings) -> Iterator[str]:
    old_units = set(_mapped_units(latest))
    new_units = set(_mapped_units(new))
    if len(vanished := sorted(old_units - new_units)) > limits.max_vanished_units:
        names = some(unit_id for _, unit_id in vanished)
        yield f"Units {names} have vanished; `gate.max_vanished_units` allows {limits.max_vanished_units}."
    for column in ("year", "species"):
        if lost := set(latest[column].unique().tolist()) - set(new[column].unique().tolist()):
            yield f"It lacks the {column} {some(sorted(lost))} of the latest release."
    if lost := set(latest["metric"].unique()) - set(new["metric"].unique()):
        yield f"It lacks the {some(sorted(lost))} of the latest release."


def _mapped_units(rows: pd.DataFrame) -> Iterator[tuple[int, str]]:
    estimated = rows[(rows["metric"] == "cases") & rows["value"].notna()]
    return estimated[["level", "unit_id"]].drop_duplicates().itertuples(index=False, name=None)


def _revisions(before: pd.DataFrame, after: pd.DataFrame, limits: GateSettings) -> list[str]:
    pairs = _paired(before, after, [*_SERIES, "year"], limits)
    revised = pairs[pairs["change"] > limits.max_revision * pairs["old"]]
    return _sentences(revised, "was revised", f"`gate.max_revision` allows {100 * limits.max_revision:g}%")


def _leaps(before: pd.DataFrame, after: pd.DataFrame, limits: GateSettings) -> list[str]:
    last_year = before["year"].max()
    ratio = limits.max_new_year_ratio
    last_published = before[before["year"] == last_year].drop(columns="year")
    pairs = _paired(last_published, after[after["year"] > last_year], _SERIES, limits)
    leapt = pairs[(pairs["new"] > ratio * pairs["old"]) | (pairs["old"] > ratio * pairs["new"])]
    return _sentences(leapt, f"has moved since {last_year}", f"`gate.max_new_year_ratio` allows {ratio:g} times")


def _paired(before: pd.DataFrame, after: pd.DataFrame, keys: list[str], limits: GateSettings) -> pd.DataFrame:
    """Totals that changed by enough to matter, the largest change first. One that is now blank counts as zero."""
    pairs = before.rename(columns={"value": "old"}).merge(after.rename(columns={"value": "new"}), on=keys)
    pairs = pairs.dropna(subset="old").fillna({"new": 0})
    pairs["change"] = (pairs["new"] - pairs["old"]).abs()
    pairs["what"] = (pairs["species"] + " " + pairs["metric"]).mask(pairs["metric"] == "population", "people")
    pairs = pairs[pairs["change"] > limits.min_change].drop_duplicates(["level", "unit_id", "year", "what"])
    return pairs.sort_values("change", ascending=False, kind="stable")


def _sentences(pairs: pd.DataFrame, verb: str, limit: str) -> list[str]:
    sentences = [
        f"The total of {row.what} in {row.unit_id} in {row.year} {verb} from {row.old:,.0f} to {row.new:,.0f}; {limit}."
        for row in pairs.head(_MOST_NAMED).itertuples()
    ]
    if len(pairs) > _MOST_NAMED:
        sentences.append(f"{len(pairs) - _MOST_NAMED} more totals changed too much; {limit}.")
    return sentences


def _poor_skill(new: Release, limits: GateSettings) -> Iterator[str]:
    least = limits.min_skill or 0.0
    scored = False
    for table, evidence in _SCORE_TABLES.items():
        if f"{table}.parquet" not in new.manifest.checksums:
            continue
        for row in new.table(table).query("score == 'CRPS'").itertuples():
            scored = True
            if not row.model <= (1 - least) * row.baseline:  # a score that is not a number fails too
                scores = f"a CRPS of {row.model:.3g} against the baseline's {row.baseline:.3g}"
                yield f"Held-out {row.species} {evidence} have {scores}; `gate.min_skill` asks a skill of {least:g}."
    if limits.min_skill is not None and not scored:
        yield "`gate.min_skill` is set, but the release has no held-out scores. Add `[validation]`."
