"""Assemble a release, check it, and only then point `latest.json` at it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from malariacube.flows.context import Run
from malariacube.flows.draw import Shards
from malariacube.flows.plan import Plan
from malariacube.readers.inputs import Inputs
from malariacube.report.page import report_html
from malariacube.schemas.cube import Variable
from malariacube.schemas.errors import RunError
from malariacube.schemas.manifest import FileRecord, Manifest
from malariacube.store.arrays import cube_frame
from malariacube.store.folder import Folder, as_json
from malariacube.store.latest import point_latest, release_folder
from malariacube.store.model import INDEX, OUTLINES, region_path
from malariacube.store.release import CUBE, MANIFEST, Release
from malariacube.store.stac import STAC, stac_item
from malariacube.store.tables import as_csv, as_parquet
from malariacube.store.verify import faults_of
from malariacube.tasks.job import Done, versions
from malariacube.tasks.measures import Measure
from malariacube.tasks.publish import Delivery, deliver
from malariacube.tasks.stored_measures import measure_files


@dataclass(frozen=True)
class Results:
    """All that the stages made."""

    inputs: Inputs
    plans: Sequence[Plan]
    ensembles: Sequence[Done | None]
    shards: Shards
    inspected: Sequence[Mapping[str, Any]]
    variables: Sequence[Variable]
    units: pd.DataFrame
    measures: Sequence[Measure]


def publish(run: Run, release_id: str, results: Results) -> Release:
    """A folder without a manifest is no release, so a run that stops here leaves nothing to be misread."""
    folder = release_folder(run.store, release_id)
    checksums = _copy_checkpoints(run, folder, results)
    for name, content in _own_files(run, release_id, results):
        checksums[name] = folder.write(name, content)
    draft = Release(folder.url, _manifest(run, release_id, results.inputs, checksums))
    if faults := faults_of(draft, partial(run.map, "verify"), results.inspected):
        raise RunError("The results failed their checks, and were not published:\n" + "\n".join(faults))

    page = report_html(draft, run.sections, partial(run.map, "report"))
    checksums["report.html"] = folder.write("report.html", page.encode())
    listed = Release(folder.url, _manifest(run, release_id, results.inputs, checksums))
    checksums[STAC] = folder.write(STAC, stac_item(listed, results.inputs.grid))
    manifest = _manifest(run, release_id, results.inputs, checksums)
    folder.write(MANIFEST, manifest.model_dump_json(indent=1).encode())
    if not point_latest(run.store, release_id):
        run.findings.warn(
            f"A run that began later has published already, so latest.json does not point at {release_id}."
        )
    return Release(folder.url, manifest)


def _copy_checkpoints(run: Run, folder: Folder, results: Results) -> dict[str, FileRecord]:
    sources = [(done, "cube/", f"{CUBE}/") for done in results.shards.values()]
    regions = {plan.region.name: plan.region for plan in results.plans}
    paths = {name: region_path(position) for position, name in enumerate(regions)}
    sources += [(region.done, "", f"{paths[name]}/") for name, region in regions.items()]
    sources += [(done, "", f"{paths[name]}/") for name, done in run.models]
    for plan, ensemble in zip(results.plans, results.ensembles, strict=True):
        sources += [(ensemble, "", f"{paths[plan.region.name]}/{plan.species}/")] if ensemble else []

    checksums: dict[str, FileRecord] = {}
    deliveries = []
    for done, prefix, new_prefix in sources:
        names = {name: new_prefix + name.removeprefix(prefix) for name in done.record.files if name.startswith(prefix)}
        names = {name: new for name, new in names.items() if new not in checksums}  # each species has the people
        checksums |= {new_name: done.record.files[name] for name, new_name in names.items()}
        deliveries.append(Delivery(done.checkpoint.folder, folder, names))
    run.map("copy", deliver, deliveries)
    return checksums


def _own_files(run: Run, release_id: str, results: Results) -> Iterator[tuple[str, bytes]]:
    inputs = results.inputs
    attributes = {
        "title": inputs.settings.name,
        "release": release_id,
        "source": f"malariacube {versions()['malariacube']}",
    }
    for name, content in cube_frame(inputs.grid, inputs.settings.all_years, results.variables, attributes).items():
        yield f"{CUBE}/{name}", content
    for name, table in ({"units": results.units, "totals": _totals(results.plans)} | run.tables).items():
        yield f"{name}.parquet", as_parquet(table)
        yield f"{name}.csv", as_csv(table)
    yield "boundaries.parquet", as_parquet(_boundaries(inputs))
    yield OUTLINES, as_parquet(inputs.units.table[["unit_id", "level", "geometry"]])
    yield from measure_files(results.measures)
    fitted = [plan for plan, ensemble in zip(results.plans, results.ensembles, strict=True) if ensemble]
    regions = [
        {
            "name": name,
            "first_unit": rows.start,
            "species": [p.species for p in fitted if p.region.name == name],
        }
        for name, rows in inputs.units.regions.items()
    ]
    yield INDEX, as_json({"regions": regions})


def _totals(plans: Sequence[Plan]) -> pd.DataFrame:
    """The raking totals, which `verify` holds the release to."""
    parts = []
    for plan in plans:
        ids, levels = (plan.region.units.table[name].to_numpy() for name in ("unit_id", "level"))
        for year, own in plan.totals.items():
            counts = own.counts
            place = {"unit_id": ids[counts.unit], "level": levels[counts.unit], "year": year, "species": plan.species}
            cases = {"cases": counts.cases, "cases_lower": counts.lower, "cases_upper": counts.upper}
            parts.append(pd.DataFrame(place | cases))
    return pd.concat(parts).astype({"unit_id": "str", "species": "str"})


def _boundaries(inputs: Inputs) -> gpd.GeoDataFrame:
    table = inputs.units.table
    parent_level = np.where(table["parent"] < 0, -1, table["level"].to_numpy()[table["parent"]])
    kept = table[["unit_id", "level", "name", "parent_id", "region"]].assign(parent_level=parent_level)
    return gpd.GeoDataFrame(kept, geometry=table.geometry.simplify(inputs.grid.step / 100))


def _manifest(run: Run, release_id: str, inputs: Inputs, checksums: dict[str, FileRecord]) -> Manifest:
    return Manifest(
        release=release_id,
        name=inputs.settings.name,
        created=datetime.now(UTC),
        seed=inputs.settings.seed,
        settings=inputs.settings.model_dump(mode="json"),
        versions=versions(),
        inputs=inputs.checksums,
        cpu_seconds={name: stage.cpu_seconds for name, stage in run.stages.items() if stage.job_seconds},
        stages=run.stages,
        fits=run.fits,
        counts=dict(run.counts),
        warnings=run.findings.warnings,
        assumptions=run.assumptions,
        checksums=checksums,
    )
