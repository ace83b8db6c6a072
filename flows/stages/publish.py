"""Assemble a release, check it, and only then point `latest.json` at it."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import product

from malariacube.flows.inputs import STORED_KINDS
from malariacube.flows.stages.estimate import Ensembles
from malariacube.flows.stages.render import Shards, inspections, precision_of
from malariacube.models.maps.pieces import POPULATION
from malariacube.planning.plan import Plans, regions_of
from malariacube.planning.release_tables import boundary_table, totals_table
from malariacube.readers.inputs import Inputs
from malariacube.report.gather import gather_section, gather_table
from malariacube.report.page import report_html
from malariacube.report.stored import SECTIONS, sections_json
from malariacube.runtime.run import Run
from malariacube.schemas.cube import Variable
from malariacube.schemas.errors import RunError
from malariacube.schemas.gate import GateSettings
from malariacube.schemas.manifest import FileRecord, Manifest
from malariacube.store.arrays import cube_frame
from malariacube.store.draft import STATUS, begin_draft, finish_draft
from malariacube.store.folder import Folder, as_json, record_of
from malariacube.store.gate import HELD, HeldError, objections, reasons_held
from malariacube.store.latest import point_latest
from malariacube.store.model import INDEX, OUTLINES, region_path
from malariacube.store.overviews import OVERVIEWS, add_overviews, level_in_cube, overview_factors, overview_frame
from malariacube.store.release import CUBE, Release
from malariacube.store.seal import MANIFEST, sealed
from malariacube.store.stac import STAC, stac_item
from malariacube.store.tables import as_csv, as_parquet
from malariacube.store.uploads import Uploads
from malariacube.store.verify import begin_checks
from malariacube.store.work import Arrays, Outcome, Workshop
from malariacube.tasks.job import Done, Job, versions
from malariacube.tasks.publish.deliver import Delivery, KeptArrays, deliver, keep_arrays
from malariacube.tasks.publish.stored_measures import measure_files
from malariacube.tasks.render.measures import Measure
from malariacube.tasks.render.overviews import overview_rates

_MOST_CALLS = 64


@dataclass(frozen=True)
class Results:
    """All that the stages made."""

    inputs: Inputs
    plans: Plans
    ensembles: Ensembles
    shards: Shards
    overviews: Sequence[Done]
    variables: Sequence[Variable]
    tables: Sequence[Done]
    measures: Sequence[Measure]

    @property
    def overview_rates(self) -> list[Variable]:
        return [rate for species in self.inputs.settings.species for rate in overview_rates(self.measures, species)]


def publish(run: Run, release_id: str, results: Results) -> Release:
    """A folder without a manifest is no release, so a run that stops here leaves nothing to be misread."""
    _add_checklist(run, release_id, results)
    folder = begin_draft(run.journal, release_id)
    checksums = _deliver_checkpoints(run, folder, results)
    written, confirmed = _write_all(folder, _written_files(run, release_id, results))
    delivered = checksums.keys() | confirmed  # which were checked, or written, in this run
    checksums |= written
    draft = Release(folder.url, _manifest(run, release_id, results.inputs, checksums))
    page = _checked_report(run.within_step(), draft, results.shards, delivered)
    checksums[SECTIONS] = folder.write(SECTIONS, sections_json(run.sections))
    checksums["report.html"] = folder.write("report.html", page.encode())
    listed = Release(folder.url, _manifest(run, release_id, results.inputs, checksums))
    checksums[STAC] = folder.write(STAC, stac_item(listed, results.inputs.grid))
    checksums[STATUS] = finish_draft(run.journal, release_id, checksums)
    manifest = _manifest(run, release_id, results.inputs, checksums)
    folder.write(MANIFEST, sealed(manifest))
    return make_latest(run, Release(folder.url, manifest))


def _checked_report(run: Run, draft: Release, shards: Shards, delivered: set[str]) -> str:
    """The report is made while the tables are checked, and is dropped if they fail."""

    def start(works: Sequence[partial[Arrays]]) -> list[Outcome]:
        jobs = _jobs(works)
        outcomes = run.start("verify", jobs, jobs.__getitem__)
        return [partial(lambda key: KeptArrays(outcomes[key].checkpoint)(), key) for key in jobs]

    faults, of_tables = begin_checks(draft, partial(run.map, "reread"), inspections(shards), delivered, start)

    def stop_on_faults() -> None:
        run.finish()
        if found := faults + of_tables():
            raise RunError("The results failed their checks, and were not published:\n" + "\n".join(found))

    if faults:
        stop_on_faults()
    try:
        judge(run, draft)
        page = report_html(draft, run.sections, _workshop(run, "report"))
    except (LookupError, ValueError):  # as faulty tables may cause
        stop_on_faults()
        raise
    stop_on_faults()
    return page


def _write_all(folder: Folder, files: Iterator[tuple[str, bytes]]) -> tuple[dict[str, FileRecord], set[str]]:
    """Their checksums, and the names of those that need no reading back, as an S3 server answered with their MD5."""
    uploads = Uploads(folder)
    checksums = {}
    etags = {}
    for name, content in files:
        uploads.write(name, content)
        checksums[name] = record_of(content)
        if not folder.is_local:
            etags[name] = f'"{hashlib.md5(content, usedforsecurity=False).hexdigest()}"'
    uploads.finish()
    return checksums, {name for name, _ in etags.items() & uploads.etags.items()}


def _add_checklist(run: Run, release_id: str, results: Results) -> None:
    routes = {key.region: plan.route for key, plan in results.plans.items()}
    run.tables["gather"] = gather_table(_manifest(run, release_id, results.inputs, {}), run.tables, routes)
    run.sections.append(gather_section(run.tables["gather"]))


def _workshop(run: Run, stage: str) -> Workshop:
    """Work on the release's files is keyed by their checksums, so a rerun that changes none repeats none of it."""

    def carry_out(works: Sequence[partial[Arrays]]) -> list[KeptArrays]:
        return [KeptArrays(done.checkpoint) for done in run.within_step().stage(stage, _jobs(works)).values()]

    return carry_out


def _jobs(works: Sequence[partial[Arrays]]) -> dict[int, Job]:
    jobs = (Job(work.func.__name__.strip("_"), keep_arrays, {"work": work.func} | work.keywords) for work in works)
    return dict(enumerate(jobs))


def _sources(run: Run, results: Results) -> Iterator[tuple[Done, str, str]]:
    """Each checkpoint that is published, with the folder of it that is, and where that goes."""
    yield from ((shard, "cube/", f"{CUBE}/") for shard in results.shards.values())
    yield from ((overview, "", f"{OVERVIEWS}/") for overview in results.overviews)
    for factor, rate in product(overview_factors(results.inputs.grid), results.overview_rates):
        in_cube = f"{CUBE}/{level_in_cube(factor)}/{rate.name}/"
        yield from ((overview, f"{factor}/{rate.name}/", in_cube) for overview in results.overviews)
    yield from ((table, "", "") for table in results.tables)
    regions = regions_of(results.plans)
    paths = {name: region_path(position) for position, name in enumerate(regions)}
    yield from ((region.gathered, "", f"{paths[name]}/") for name, region in regions.items())
    yield from ((model, "", f"{paths[name]}/") for name, model in run.models)
    yield from ((ensemble, "", f"{paths[key.region]}/{key.species}/") for key, ensemble in results.ensembles.items())


def _deliver_checkpoints(run: Run, folder: Folder, results: Results) -> dict[str, FileRecord]:
    checksums: dict[str, FileRecord] = {}
    deliveries = []
    for source, prefix, new_prefix in _sources(run, results):
        record = source.record
        files = []
        for name, stored in ({name: name for name in record.files} | record.copies).items():
            new_name = new_prefix + name.removeprefix(prefix)
            if name.startswith(prefix) and new_name not in checksums:  # each species has the people
                checksums[new_name] = record.files[stored]
                files.append((stored, new_name, record.files[stored].size))
        deliveries.append(Delivery(source.checkpoint.folder, folder, files))
    calls = min(len(deliveries), _MOST_CALLS)
    run.map("copy", deliver, [deliveries[first::calls] for first in range(calls)])
    return checksums


def _written_files(run: Run, release_id: str, results: Results) -> Iterator[tuple[str, bytes]]:
    inputs = results.inputs
    attributes = {
        "title": inputs.settings.name,
        "release": release_id,
        "source": f"malariacube {versions()['malariacube']}",
    }
    if precision := precision_of(results.plans, results.measures):
        attributes["precision"] = precision.in_words()
    years = inputs.settings.all_years
    with_overviews = partial(add_overviews, grid=inputs.grid, years=len(years), rates=results.overview_rates)
    for name, content in cube_frame(inputs.grid, years, results.variables, attributes, extend=with_overviews).items():
        yield f"{CUBE}/{name}", content
    coarse = [Variable(POPULATION, "people who live in the units, per cell", "1"), *results.overview_rates]
    for name, content in overview_frame(inputs.grid, years, coarse, attributes):
        yield f"{OVERVIEWS}/{name}", content
    for name, table in ({"totals": totals_table(results.plans)} | run.tables).items():
        yield f"{name}.parquet", as_parquet(table)
        yield f"{name}.csv", as_csv(table)
    yield "boundaries.parquet", as_parquet(boundary_table(inputs.units, inputs.grid, _workshop(run, "outlines")))
    yield OUTLINES, as_parquet(inputs.units.table[["unit_id", "level", "geometry"]])
    yield from measure_files(results.measures, STORED_KINDS)
    regions = [
        {
            "name": name,
            "first_unit": rows.start,
            "species": [key.species for key in results.plans if key.region == name and key in results.ensembles],
        }
        for name, rows in inputs.units.regions.items()
    ]
    yield INDEX, as_json({"regions": regions})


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
        steps=run.dispatcher.steps,
        fits=run.fits,
        counts=dict(run.counts),
        warnings=run.findings.warnings,
        assumptions=run.assumptions,
        checksums=checksums,
    )


def judge(run: Run, draft: Release) -> None:
    """Add the gate's objections to the run's warnings, so that the manifest and the report both carry them."""
    given = draft.manifest.settings.get("gate")
    if given and (limits := GateSettings(**given)).enabled:
        for reason in objections(draft, run.store, limits):
            run.findings.warn(HELD + reason)
        draft.manifest.warnings = list(run.findings.warnings)


def make_latest(run: Run, release: Release) -> Release:
    if reasons_held(release):
        raise HeldError(release, run.store.url)
    if not point_latest(run.store, release.id):
        run.findings.warn(
            f"A run that began later has published already, so latest.json does not point at {release.id}."
        )
    return release
