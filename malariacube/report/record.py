"""The manifest, as sections of the report. Files go by name alone: the page is passed on, and folders are private."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from malariacube.report.section import Section
from malariacube.schemas.manifest import Manifest


def caveats(manifest: Manifest) -> list[Section]:
    folders = {path.rpartition("/")[0] for path in manifest.inputs} - {""}
    pattern = "|".join(re.escape(f"{folder}/") for folder in sorted(folders, key=len, reverse=True))
    warnings = [re.sub(pattern, "", text) for text in manifest.warnings]
    return [
        Section("Warnings", warnings or ["The run gave no warning."]),
        Section("Assumptions", manifest.assumptions or ["The run recorded no stand-in for an unpublished figure."]),
    ]


def appendix(manifest: Manifest) -> list[Section]:
    tallies = [(_tally(name), float(count)) for name, count in manifest.counts.items()]
    return [
        Section(
            "Tallies",
            ["All that was filled, widened, capped or left outside the units."],
            tables=[pd.DataFrame(tallies, columns=["what", "count"])],
        ),
        *([_fits(manifest)] if manifest.fits else []),
        _provenance(manifest),
    ]


def _tally(name: str) -> str:
    """What follows a dot is the name of an input."""
    what, _, source = name.partition(".")
    return what.replace("_", " ") + f" of {source}" * bool(source)


def _fits(manifest: Manifest) -> Section:
    rows = []
    coefficients = []
    for fit in manifest.fits:
        key = {"region": fit.region, "species": fit.species, "year": fit.year}
        state = {"converged": "yes" if fit.converged else "NO", "observations": fit.observations}
        rows.append(key | state | fit.hyperparameters | fit.diagnostics)
        coefficients.append(
            key | {_plain(name): f"{mode:.2f} ± {sd:.2f}" for name, (mode, sd) in fit.coefficients.items()}
        )
    text = (
        f"{sum(fit.converged for fit in manifest.fits)} of {len(rows)} fits converged. The second table gives each "
        "coefficient's mode ± its posterior standard deviation, per standard deviation of its covariate."
    )
    return Section("Fits", [text], tables=[pd.DataFrame(rows), pd.DataFrame(coefficients)])


def _plain(name: str) -> str:
    return name.replace("covariates.", "slope of ") if name.startswith("covariates.") else name.replace("_", " ")


def _provenance(manifest: Manifest) -> Section:
    text = (
        f"Release {manifest.release} was made on {manifest.created:%Y-%m-%d %H:%M} UTC, with seed {manifest.seed}. "
        "Its manifest.json has all of this in full, with a checksum of every file."
    )
    inputs = [(_file_name(path), digest) for path, digest in manifest.inputs.items()]
    settings = {name: value for name, value in manifest.settings.items() if name not in ("store", "cluster")}
    tables = [
        pd.DataFrame(inputs, columns=["input", "SHA-256"]),
        pd.DataFrame(manifest.versions.items(), columns=["software", "version"]),
        pd.DataFrame(_flattened("", settings), columns=["setting", "value"]),
    ]
    return Section("Provenance", [text], tables=tables)


def _file_name(path: str) -> str:
    return path.split("?")[0].rstrip("/").rpartition("/")[2]


def _flattened(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flattened(f"{name}.{key}".lstrip("."), inner)
    elif isinstance(value, list):
        yield from [(name, ", ".join(map(str, value)))] if value else []
    elif value is not None:
        text = str(value)
        yield name, _file_name(text) if text.startswith("/") or "://" in text else text
