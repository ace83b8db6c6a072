"""What a feature declares. The flow calls these steps, and knows no more of any feature."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd

from malariacube.geo.grid import Grid
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans
from malariacube.planning.region import Prepared, Regions
from malariacube.planning.runner import Lazy, Runner
from malariacube.readers.boundaries.units import Units
from malariacube.readers.files import checksum
from malariacube.readers.tables.by_unit import Spread
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.sources import SourceRecord
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.tables import read_parquet
from malariacube.tasks.job import Job
from malariacube.tasks.publish.unit_table import NOTABLE, Additions
from malariacube.tasks.render.measures import Measure
from malariacube.tasks.render.member_sums import SUMS, sum_members

Contents = TypeVar("Contents")
Checkpoints = Mapping[PlanKey, Checkpoint]
"""Their jobs may be under way, and asking for one waits for it. So a feature asks only for those that it needs."""
Rendered = Mapping[PlanKey, Sequence[Checkpoint]]
"""Each plan's shards, which hold every member's sums on each unit's own land."""


@dataclass
class Reading:
    """What the features of a run are read with."""

    settings: RunSettings
    units: Units | None
    """None if the boundaries cannot be read. Such a run goes no further than reading."""
    grid: Grid | None
    findings: Findings
    checksums: dict[str, str] = field(default_factory=dict)
    """Of each file read, for the manifest."""
    features: list["Feature"] = field(default_factory=list)
    """Those read so far."""
    sources: Sequence[SourceRecord] = ()
    """What was fetched from publishers."""

    def table(self, file: TableFile | None, read: Callable[[TableFile, Units, Findings], Contents]) -> Contents | None:
        """None if the settings name no file or it cannot be read, which `findings` is told."""
        if file and self.units:
            with self.findings.collecting():
                contents = read(file, self.units, self.findings)
                self.checksums[file.path] = checksum(file.path)
                return contents
        return None

    def require_falciparum(self, block: str) -> None:
        if "pf" not in self.settings.species:
            remedy = "Add pf to `species`, or remove the block"
            self.findings.problem(f"`[{block}]`", "needs maps of P. falciparum", remedy)


class Feature:
    """An optional part of a run. It overrides the steps that it needs, which are listed in the order of the flow."""

    blocks: ClassVar[tuple[str, ...]]
    """A run has the feature if its settings have any of these."""
    ingest_jobs: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    """For each kind of raster of its own, the job that puts one on the grid."""
    stored_kinds: ClassVar[Mapping[str, type]] = {}
    """Its measures and the classes inside them, by name. The names and fields are part of the stored format."""
    errors: ClassVar[Mapping[str, bool]] = {}
    """Whether the intervals include each source of error, which a plain sentence describes."""

    def __init__(self, reading: Reading) -> None:
        """Read and check its files."""
        self.settings = reading.settings
        self.units = cast(Units, reading.units)

    @classmethod
    def is_in(cls, settings: RunSettings) -> bool:
        return any(getattr(settings, block) for block in cls.blocks)

    def known_cases(self) -> list[pd.DataFrame]:
        """`unit, year, species, cases` that its files show, so that no computed limit excludes their places."""
        return []

    def counts(self, run: Runner, regions: Regions, cases: pd.DataFrame, hidden: pd.DataFrame | None) -> pd.DataFrame:
        """The case table, with what it adds or replaces. `hidden` has the keys of rows that validation holds out."""
        return cases

    def review(self, run: Runner, plans: Plans) -> None:
        """Report what is wrong before any map is fitted. `check` goes this far."""

    def measures(self, run: Runner, plans: Plans, ensembles: Checkpoints) -> list[Measure]:
        """What is derived from every member as it is rendered, and goes into the cube and the unit table."""
        return []

    def additions(self, run: Runner, plans: Plans, shards: Rendered) -> Mapping[PlanKey, Additions]:
        """Flags and further rows for the unit table."""
        return {}

    def tabulate(self, run: Runner, plans: Plans, shards: Rendered, measures: Sequence[Measure]) -> None:
        """Add tables of its own that need every member's sums."""

    def describe(self, run: Runner, plans: Plans, consolidated: Checkpoints) -> None:
        """Add its tables, warnings and section of the report, once each plan's rows of the unit table are made."""


def falciparum_maps(ensembles: Checkpoints) -> Mapping[str, Checkpoint]:
    """By region, where anyone is at risk."""
    keys = {key.region: key for key in ensembles if key.species == "pf"}
    return Lazy(keys, lambda region: ensembles[keys[region]])


def spread(region: Prepared, table: pd.DataFrame | None, column: str, years: Sequence[int]) -> Spread:
    """A column of a table of the run's units, on every unit of one region."""
    rows = None if table is None else region.rows_of(table)
    return Spread.of(rows, column, region.units.tree, years)


def member_sums(
    run: Runner, stage: str, plans: Plans, shards: Rendered, units: Mapping[PlanKey, np.ndarray]
) -> dict[PlanKey, dict[str, np.ndarray]]:
    """For each plan in `units`, each quantity × people as years × (those units, and last the region) × members."""
    jobs = {}
    for key, summed_units in units.items():
        region = plans[key].region
        arguments = {"region": region.checkpoint, "species": key.species, "shards": shards[key], "units": summed_units}
        arguments["years"] = len(plans[key].settings.all_years)
        jobs[key] = Job(str(key), sum_members, arguments, len(region.units.table))
    return {key: sums.checkpoint.folder.read_npz(SUMS) for key, sums in run.stage(stage, jobs).items()}


def notable_rows(consolidated: Checkpoints) -> pd.DataFrame:
    """The unit table's counts for the top-level units, and for any that a notable flag marks."""
    return pd.concat([read_parquet(part.folder, NOTABLE) for part in consolidated.values()], ignore_index=True)
