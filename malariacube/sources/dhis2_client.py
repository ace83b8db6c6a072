"""What is asked of a DHIS2 server outside a run: finding data by name, and importing a data value set.

It follows the chapters "Metadata" and "Data" of the DHIS2 Developer Guide. Since 2.38 an import's report is wrapped in
a `response`, and has the status 409 if anything conflicts.
"""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pydantic import BaseModel, Field, ValidationError, model_validator

from malariacube.readers.files import read_bytes
from malariacube.schemas import limits
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.sources import metadata_beside
from malariacube.sources import shapes
from malariacube.sources.publishers.dhis2 import IDS_IN_A_URL, Metadatum, batches, listed
from malariacube.sources.session import Parameters, url_of
from malariacube.sources.shapes import Shape
from malariacube.sources.transfer import Connection, Fault, printable

_VALUES_IN_A_REQUEST = 10_000
_KINDS = {"dataElements": "data element", "indicators": "indicator", "dataSets": "data set"}


@dataclass(frozen=True)
class Dhis2Import:
    """What `send_to_dhis2` returns."""

    committed: bool
    """Whether the values were stored, and not only tried."""
    new_data_elements: int
    """How many of the file's data elements the server lacked."""
    counts: dict[str, int] = field(default_factory=dict)
    """The server's counts of values, such as `imported`, `updated` and `ignored`."""
    untried: int = 0
    """The values that a dry run cannot try, because their data elements do not exist yet."""
    conflicts: list[str] = field(default_factory=list)


class _Report(BaseModel):
    status: str

    @model_validator(mode="before")
    @classmethod
    def _unwrapped(cls, answer: Any) -> Any:
        if isinstance(answer, dict) and "response" not in answer and "httpStatusCode" in answer:
            raise Fault(f"refused the import ({answer.get('message')})")
        return answer.get("response", answer) if isinstance(answer, dict) else answer


class _Conflict(BaseModel):
    object: str = ""
    value: str


class _ValuesReport(_Report):
    importCount: dict[str, int]
    conflicts: list[_Conflict] = []
    description: str = ""


class _ErrorReport(BaseModel):
    message: str


class _ObjectReport(BaseModel):
    errorReports: list[_ErrorReport] = []


class _TypeReport(BaseModel):
    objectReports: list[_ObjectReport] = []


class _MetadataReport(_Report):
    stats: dict[str, int]
    typeReports: list[_TypeReport] = []


class _Value(BaseModel):
    dataElement: str
    period: str
    orgUnit: str
    value: str


class _ValueSet(BaseModel):
    dataValues: list[_Value] = Field(min_length=1)


class _Definitions(BaseModel):
    dataElements: list[Metadatum]
    dataSets: list[Metadatum]


def read_export(url: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """A data value set, and the metadata beside it."""
    return _read(url, _ValueSet), _read(metadata_beside(url), _Definitions)


def _read(url: str, shape: type[BaseModel]) -> dict[str, Any]:
    content = read_bytes(url)
    try:
        shape.model_validate_json(content)
    except ValidationError:
        remedy = "Name the .json file of values that `malariacube export` wrote, with its metadata beside it"
        raise InputError(Problem(url, "is not as `export` writes it", remedy)) from None
    return json.loads(content)


@dataclass(frozen=True)
class Dhis2Client:
    connection: Connection

    def find(self, words: Sequence[str]) -> pd.DataFrame:
        """`id, kind, name` of all that has every word in its name."""
        filters = [f"displayName:ilike:{word}" for word in words]
        rows = [
            (printable(item["id"]), kind, printable(item.get("displayName", "")))
            for resource, kind in _KINDS.items()
            for item in listed(self._ask, resource, "id,displayName", filters)
        ]
        return pd.DataFrame(rows, columns=["id", "kind", "name"]).sort_values(["kind", "name"], ignore_index=True)

    def send(self, value_set: dict[str, Any], metadata: dict[str, Any], *, commit: bool) -> Dhis2Import:
        """Try everything first. With `commit` and no conflict, add the metadata, try again, and store the values."""
        values = value_set["dataValues"]
        additions = self._additions(metadata)
        new_elements = {element["id"] for element in additions["dataElements"]}
        known = [value for value in values if value["dataElement"] not in new_elements]
        conflicts = self._unknown_units(value_set) or self._import_metadata(additions, "VALIDATE")
        counts, value_conflicts = self._import_values(value_set, known, dry_run=True)
        conflicts += value_conflicts
        if conflicts or not commit:
            return Dhis2Import(False, len(new_elements), counts, len(values) - len(known), conflicts)

        conflicts = self._import_metadata(additions, "COMMIT")
        if new_elements and not conflicts:
            counts, conflicts = self._import_values(value_set, values, dry_run=True)
        if conflicts:
            return Dhis2Import(False, len(new_elements), counts, 0, conflicts)
        counts, conflicts = self._import_values(value_set, values, dry_run=False)
        return Dhis2Import(True, len(new_elements), counts, 0, conflicts)

    def _ask(self, shape: type[Shape], path: str, parameters: Parameters, body: Any = None) -> Shape:
        url = url_of(self.connection.address, path, parameters)
        return shapes.parsed(self.connection.exchange(url, limits.TABLE_BYTES, body), shape)

    def _existing(self, resource: str, key: str, wanted: Sequence[str], fields: str = "") -> dict[str, dict]:
        items = []
        for batch in batches(sorted(set(wanted)), IDS_IN_A_URL):
            items += listed(self._ask, resource, fields or f"id,{key}", [f"{key}:in:[{','.join(batch)}]"])
        return {item.get(key, ""): item for item in items}

    def _unknown_units(self, value_set: dict[str, Any]) -> list[str]:
        key = "code" if value_set.get("orgUnitIdScheme") == "code" else "id"
        wanted = sorted({value["orgUnit"] for value in value_set["dataValues"]})
        existing = self._existing("organisationUnits", key, wanted)
        return [f"{unit}: no organisation unit has this {key}" for unit in wanted if unit not in existing]

    def _additions(self, metadata: dict[str, Any]) -> dict[str, Any]:
        """What the server has is kept as its managers left it. Its data sets only gain elements and units."""
        elements = self._existing("dataElements", "id", [element["id"] for element in metadata["dataElements"]])
        data_sets = self._existing("dataSets", "id", [data_set["id"] for data_set in metadata["dataSets"]], ":owner")
        return {
            "dataElements": [element for element in metadata["dataElements"] if element["id"] not in elements],
            "dataSets": [_extended(data_sets.get(ours["id"], ours), ours) for ours in metadata["dataSets"]],
        }

    def _import_metadata(self, metadata: dict[str, Any], mode: str) -> list[str]:
        report = self._ask(_MetadataReport, "api/metadata", {"importMode": mode, "atomicMode": "ALL"}, metadata)
        errors = [error for kind in report.typeReports for item in kind.objectReports for error in item.errorReports]
        messages = [error.message for error in errors] or ([] if report.status == "OK" else ["The metadata failed"])
        return self._in_words(messages)

    def _import_values(
        self, value_set: dict[str, Any], values: Sequence[dict], *, dry_run: bool
    ) -> tuple[dict[str, int], list[str]]:
        counts: Counter[str] = Counter()
        conflicts = []
        for batch in batches(values, _VALUES_IN_A_REQUEST):
            # Options in the body would override those of the URL, so only the scheme of ids is passed on.
            body = {"orgUnitIdScheme": value_set.get("orgUnitIdScheme", "uid"), "dataValues": batch}
            report = self._ask(_ValuesReport, "api/dataValueSets", {"dryRun": str(dry_run).lower()}, body)
            counts.update(report.importCount)
            conflicts += [f"{conflict.object}: {conflict.value}" for conflict in report.conflicts]
            if report.status == "ERROR" and not report.conflicts:
                conflicts.append(report.description or "The import failed")
        return dict(counts), self._in_words(conflicts)

    def _in_words(self, messages: list[str]) -> list[str]:
        return [printable(self.connection.scrubbed(message)) for message in dict.fromkeys(messages)]


def _extended(theirs: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
    members = {
        member["dataElement"]["id"]: member for one in (ours, theirs) for member in one.get("dataSetElements", ())
    }
    units = {unit["id"]: unit for one in (ours, theirs) for unit in one.get("organisationUnits", ())}
    return theirs | {
        "dataSetElements": list(members.values()),
        "organisationUnits": list(units.values()),
        "openFuturePeriods": max(one.get("openFuturePeriods", 0) for one in (ours, theirs)),
    }
