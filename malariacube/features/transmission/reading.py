"""Everything that a simulation reads, checked before any of it is solved."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from malariacube.features.transmission.fatality import fatality_table, reference_years
from malariacube.features.transmission.metcap.backtest import hidden_years
from malariacube.features.transmission.metcap.compartments import SPECIES
from malariacube.features.transmission.metcap.diagnostics import TESTS
from malariacube.features.transmission.metcap.model import Programme, World
from malariacube.features.transmission.metcap.study import Study
from malariacube.features.transmission.read_patches import (
    changed,
    listed_patches,
    position_of,
    read_patch_cases,
    release_patches,
)
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.scenario import ALL_PATCHES, BASELINE, ENSO, Intervention, ScenarioSettings
from malariacube.store.release import open_release


@dataclass(frozen=True)
class ScenarioInputs:
    settings: ScenarioSettings
    patches: pd.DataFrame
    species: tuple[str, ...]
    study: Study
    programmes: dict[str, Programme]
    """By scenario, the baseline first."""
    release: str | None
    """The id of the release that was read."""
    fatality: pd.DataFrame | None
    """The deaths per case that the baseline is scaled to, unless they are left to the parameters."""

    @property
    def hidden_years(self) -> list[range]:
        """The positions of the years that each backtest forecasts."""
        cases = self.study.cases
        settings = self.settings
        return [] if cases is None else hidden_years(cases, settings.calibration, settings.transmission_drifts)

    @property
    def compared_years(self) -> tuple[int, ...]:
        """The years that totals cover: those after the past cases, and any earlier that a scenario changes."""
        years = self.settings.all_years
        starts = [block.start for one in self.settings.scenarios for block in one.interventions if block.start]
        return tuple(year for year in years if year >= min([years[0] + self.study.past_years, *starts])) or years


def read_scenario(settings: ScenarioSettings, where: str, findings: Findings) -> ScenarioInputs:
    """`where` names the settings in messages. Every problem is raised at the end."""
    patches = listed_patches(settings.patches)
    cases = None
    release = None
    release_rows = None
    if settings.release:
        release = open_release(settings.release.store, settings.release.id)
        patches, cases = release_patches(release, settings.release, settings.years[1], findings)
        release_rows = release.units[release.units["level"] == settings.release.level]
        patches = changed(patches, settings.patches, where, findings)
    _check_patches(patches, settings, where, findings)
    if settings.cases:
        findings.stop_on_problems()
        cases = read_patch_cases(settings.cases, patches, findings)
    start: dict[str, np.ndarray] = {}
    with findings.collecting():
        start = _levels(patches, settings, where) if cases is None else _past(cases, patches, settings, where, findings)
    programmes = _programmes(settings, patches, len(start.get("cases", ())), where, findings)
    enso = np.ones((len(settings.all_years), 13))
    with findings.collecting():
        enso = _enso(settings, findings) if settings.enso else enso
    findings.stop_on_problems()

    def numbers(name: str, otherwise: float = np.nan) -> np.ndarray:
        return patches[name].astype(float).fillna(otherwise).to_numpy(copy=True)

    world = World(
        first_year=settings.years[0],
        people=numbers("population"),
        lat=numbers("lat", 0),
        lon=numbers("lon", 0),
        g6pd_deficiency=numbers("g6pd_deficiency", settings.g6pd_deficiency),
        peak_month=numbers("peak_month"),
        amplitude=numbers("seasonal_amplitude"),
        enso=enso,
        as_printed=settings.preset == "published",
        links=settings.links,
        solver=settings.solver,
    )
    study = Study(world, programmes[BASELINE], settings.parameters, settings.seed, settings.calibration, **start)
    species = tuple(one for one in SPECIES if one in (settings.species or _species_in(study)))
    fatality = None
    if settings.deaths_are_scaled:
        years = reference_years(settings, study.past_years)
        fatality = fatality_table(settings, patches["patch"], species, years, release_rows)
    return ScenarioInputs(settings, patches, species, study, programmes, release.id if release else None, fatality)


def _species_in(study: Study) -> tuple[str, ...]:
    if study.cases is not None:
        present = ~np.isnan(study.cases).all(axis=(0, 2))
    else:
        present = np.asarray(study.mosquitoes if study.incidence is None else study.incidence).any(axis=1)
    return tuple(one for one, there in zip(SPECIES, present, strict=True) if there) or SPECIES


def _check_patches(patches: pd.DataFrame, settings: ScenarioSettings, where: str, findings: Findings) -> None:
    needed = ["population", *(["lat", "lon"] if settings.links.patches and len(patches) > 1 else [])]
    for (_, patch), repeated in zip(patches.iterrows(), patches["patch"].duplicated(), strict=True):
        here = f"{where}, patch `{patch['name']}`"
        if lacking := [name for name in needed if pd.isna(patch[name])]:
            findings.problem(here, f"has no {some(lacking)}", "Give each patch its people and its centre")
        if repeated or patch["patch"] == ALL_PATCHES:
            findings.problem(
                here, f"has the name of another patch, or `{ALL_PATCHES}`, which is their sum", "Rename it"
            )


def _levels(patches: pd.DataFrame, settings: ScenarioSettings, where: str) -> dict[str, np.ndarray]:
    """The incidence or the mosquitoes that the patches give. A species left out is absent."""
    given = [name for name in ("incidence", "mosquitoes") if patches[name].notna().any()]
    remedy = "Give every patch `incidence`, or every patch `mosquitoes`, or give past `cases` or a `release`"
    if len(given) > 1:
        raise InputError(Problem(where, "gives both `incidence` and `mosquitoes`", remedy))
    if len(lacking := patches["name"][patches[given].isna().all(axis=1)]):
        raise InputError(Problem(where, f"says nothing of the transmission in {some(lacking)}", remedy))
    species = settings.species or SPECIES
    levels = [[level.get(one, 0.0) * (one in species) for level in patches[given[0]]] for one in SPECIES]
    return {given[0]: np.array(levels, float)}


def _past(
    table: pd.DataFrame, patches: pd.DataFrame, settings: ScenarioSettings, where: str, findings: Findings
) -> dict[str, np.ndarray]:
    """Past cases as years × species × patches, from the first year to the last with data."""
    source = settings.cases.path if settings.cases else f"{where}, setting `release`"
    first = settings.years[0]
    if len(both := patches["name"][patches[["incidence", "mosquitoes"]].notna().any(axis=1)]):
        cause = f"gives `incidence` or `mosquitoes` for {some(both)}, which calibration would replace"
        findings.problem(where, cause, "Remove them, or the past cases")
    species = settings.species or tuple(sorted(set(table["species"])))
    inside = table["year"].between(*settings.years)
    if not inside.all():
        findings.warn(
            f"Past cases of {some(sorted(set(table['year'][~inside])))} lie outside `years` and are not used."
        )
    table = table[inside & table["species"].isin(species)]
    if table.empty:
        raise InputError(Problem(source, "has no cases of the simulated years and species", "Start `years` earlier"))
    cases = np.full((table["year"].max() - first + 1, len(SPECIES), len(patches)), np.nan)
    columns = table["patch"].map({patch: column for column, patch in enumerate(patches["patch"])})
    cases[table["year"] - first, table["species"].map(SPECIES.index).astype(int), columns.astype(int)] = table["cases"]
    kept = len(cases) - (settings.calibration.holdout_years or 0)
    for one in species:
        unknown = np.isnan(cases[:, SPECIES.index(one)])
        if len(lacking := patches["name"][unknown.all(axis=0)]):
            remedy = "Add rows, with 0 where there were none, or leave the species out of `species`"
            findings.problem(source, f"has no {one} cases for {some(lacking)}", remedy)
        elif len(lacking := patches["name"][unknown[: max(kept, 0)].all(axis=0)]):
            cause = f"leaves no {one} cases to calibrate to in {some(lacking)}"
            findings.problem(f"{where}, setting `calibration.holdout_years`", cause, "Hold out fewer years")
    _review_unused(settings, findings)
    return {"cases": cases}


def _review_unused(settings: ScenarioSettings, findings: Findings) -> None:
    changed_settings = settings.calibration.model_dump(exclude_defaults=True)
    if settings.transmission_drifts:
        unused = {"health_change_sd", "health_persistence", "iterations"}
        drift = "health_system"
    else:
        unused = {"trend_persistence"}
        drift = "transmission"
    for name in sorted(unused & set(changed_settings)):
        findings.warn(f'`calibration.{name}` has no effect unless `calibration.drift = "{drift}"`.')


def _programmes(
    settings: ScenarioSettings, patches: pd.DataFrame, past_years: int, where: str, findings: Findings
) -> dict[str, Programme]:
    first, last = settings.years

    def applied(programme: Programme, blocks: Sequence[Intervention], start: int, name: str) -> Programme:
        arrays = {part.name: getattr(programme, part.name).copy() for part in fields(programme)}
        for number, block in enumerate(blocks):
            here = f"{where}, setting `{name}.{number}`"
            with findings.collecting():
                columns = [position_of(patches, label, here) for label in block.patches or patches["patch"]]
                years = np.arange(block.start or start, min(block.end or last, last) + 1)
                if not np.any(years >= first):
                    raise InputError(
                        Problem(here, f"covers no year of {first}–{last}", "Correct `start`, `end` or `years`")
                    )
                _apply(arrays, block, years - first, columns)
        return replace(programme, **arrays)

    baseline = applied(
        Programme.nothing(last - first + 1, len(patches)), settings.interventions, first, "interventions"
    )
    return {BASELINE: baseline} | {
        one.name: applied(baseline, one.interventions, first + past_years, f"scenarios.{number}.interventions")
        for number, one in enumerate(settings.scenarios)
    }


def _apply(arrays: dict[str, np.ndarray], block: Intervention, rows: np.ndarray, columns: list[int]) -> None:
    """Years between rounds get no nets or spraying, whatever an earlier block gave them."""
    rounds = ((rows - rows[0]) % block.every == 0)[rows >= 0, None]
    for name, value in block.model_dump(include=set(arrays), exclude_none=True).items():
        value = TESTS.index(value) if name == "test" else value * rounds if name in ("nets", "spraying") else value
        arrays[name][np.ix_(rows[rows >= 0], np.array(columns))] = value


def _enso(settings: ScenarioSettings, findings: Findings) -> np.ndarray:
    """The index on 0–1, smoothed by a running median, at the edges of each year's months."""
    assert settings.enso is not None
    table = read_table(settings.enso, ENSO, findings)
    path = settings.enso.path
    months = 12 * (table["year"] - settings.years[0]) + table["month"] - 1
    if len(repeated := table.index[months.duplicated()]):
        raise InputError(
            *(Problem(f"{path}, row {row}", "repeats a month", "Keep one row for each") for row in repeated)
        )
    if table["value"].nunique() < 2:
        raise InputError(Problem(path, "has an index that never changes", "Give a series, or remove `enso`"))
    index = pd.Series(table["value"].to_numpy(), months).sort_index()
    month_count = 12 * len(settings.all_years)
    index = ((index - index.min()) / (index.max() - index.min())).reindex(range(months.min(), months.max() + 1))
    smooth = index.rolling(settings.parameters.enso_window_months, center=True, min_periods=1).median()
    monthly = smooth.reindex(range(month_count))
    if lacking := int(monthly.isna().sum()):
        findings.warn(f"{path} does not reach {lacking} of the {month_count} simulated months, which take its mean.")
    edges = np.interp(np.arange(month_count + 1), np.arange(month_count) + 0.5, monthly.fillna(smooth.mean()))
    return np.lib.stride_tricks.sliding_window_view(edges, 13)[::12].copy()
