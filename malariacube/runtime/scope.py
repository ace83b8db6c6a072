"""A rerun of some regions, years or species. It is the full run, refused if anything else is stale."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from malariacube.schemas.errors import Findings, some

if TYPE_CHECKING:
    from malariacube.readers.inputs import Inputs
    from malariacube.runtime.dry_run import Forecast, Stale

_ASSEMBLE = "assemble"
_RENDER = "render"


@dataclass(frozen=True)
class Scope:
    """What a rerun may recompute. An empty collection leaves that side unrestricted."""

    regions: Collection[str] = ()
    years: Collection[int] = ()
    species: Collection[str] = ()

    def __bool__(self) -> bool:
        return bool(self.regions or self.years or self.species)

    def review(self, inputs: "Inputs", findings: Findings) -> None:
        """Report names that the run does not have."""
        settings = inputs.settings
        sides: list[tuple[str, Collection, Collection]] = [
            ("region", self.regions, inputs.units.regions),
            ("year", self.years, settings.all_years),
            ("species", self.species, settings.species),
        ]
        for side, asked, known in sides:
            for name in (name for name in asked if name not in known):
                findings.problem(f"{side} {name}", "is not in the run", f"Choose among {some(known, 30)}")

    def refuse_stale_outside(self, forecast: "Forecast", inputs: "Inputs", findings: Findings) -> None:
        """Report each part outside the scope that is stale too, with the first reason found for it."""
        reasons: dict[str, Stale] = {}
        stages = list(forecast.jobs)
        separate = stages[: stages.index(_RENDER)] if _RENDER in stages else stages
        fitting = stages[: stages.index(_ASSEMBLE) + 1] if _ASSEMBLE in stages else separate
        for stale in forecast.stale:
            if stale.stage in separate:
                for part in self._outside(stale, inputs, by_year=stale.stage in fitting):
                    reasons.setdefault(part, stale)
            elif stale.stage == _RENDER and stale.changed:  # a shard holds all regions and years
                reasons.setdefault("every map", stale)
        for part, stale in reasons.items():
            cause = f"is stale too, but outside this rerun (stage {stale.stage}, {stale.reason})"
            findings.problem(part, cause, "Include it, or run everything")
        if not (reasons or {_ASSEMBLE, _RENDER} & set(stages)):
            cause = "is stale, and which parts that affects is not known until it has run"
            findings.problem(f"stage {forecast.stale[-1].stage}", cause, "Run everything")

    def _outside(self, stale: "Stale", inputs: "Inputs", *, by_year: bool) -> Iterator[str]:
        """A job of no one region, such as a raster's, is judged by the jobs that follow from it.

        Past the fitting, a job takes all years in one array, so it says nothing of which has changed.
        """
        label = stale.label if stale.label.startswith("region ") else f"region {stale.label}"
        owners = [name for name in inputs.units.regions if f"{label}, ".startswith(f"region {name}, ")]
        if not owners:
            return
        region = max(owners, key=len)
        words = label.removeprefix(f"region {region}").split(", ")
        species = [word for word in words if word in inputs.settings.species]
        years = [word for word in words if re.fullmatch(r"\d{4}", word)]
        years = years or [name[-4:] for name in stale.changed if re.search(r"\.\d{4}$", name)]
        years = years or (list(map(str, inputs.settings.all_years)) if stale.changed else [])
        part = ", ".join([f"region {region}", *species])
        if (self.regions and region not in self.regions) or (self.species and set(species) - set(self.species)):
            yield part
        elif self.years and by_year:
            yield from (f"{part}, {year}" for year in years if int(year) not in self.years)
