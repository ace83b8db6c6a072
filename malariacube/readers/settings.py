"""Read a TOML file into validated settings."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from malariacube.readers.files import read_bytes
from malariacube.schemas import limits
from malariacube.schemas.base import resolve, with_addresses
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.settings import RunSettings

Settings = TypeVar("Settings", bound=BaseModel)
Config = str | os.PathLike[str] | RunSettings
_LONG_DOTTED_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{limits.SETTINGS_DEPTH}}}"""
)


def load_settings(
    path: str | os.PathLike[str] | RunSettings, overrides: Mapping[str, Any] | None = None
) -> RunSettings:
    """Read and check the settings of a run, but not the inputs that they name.

    Args:
        path: The path of `run.toml`, or settings.
        overrides: Values by dotted name, such as `model.mesh_nodes` or `units.0.path`. A DataFrame, a GeoDataFrame or a
            DataArray with a CRS may stand for any input's path.

    Returns:
        The settings, with every default filled in.

    Example:
        >>> malariacube.load_settings("run.toml", {"model.mesh_nodes": 2000}).model.mesh_nodes
        2000
    """
    return load(RunSettings, path, overrides)


def changes_of(
    store: str | os.PathLike[str] | None, scheduler: str | None, overrides: Mapping[str, Any] | None
) -> dict[str, Any]:
    changes = dict(overrides or {})
    if store is not None:
        changes["store"] = resolve(os.fspath(store))
    if scheduler is not None:
        changes["cluster.scheduler"] = scheduler
    return changes


def settings_of(
    config: Config,
    store: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> RunSettings:
    return load_settings(config, changes_of(store, scheduler, overrides))


def load(
    schema: type[Settings],
    source: str | os.PathLike[str] | Settings,
    overrides: Mapping[str, Any] | None = None,
) -> Settings:
    """Any settings file, or settings already made, with overrides."""
    if isinstance(source, BaseModel):
        url = "settings"
        base = None
        values = source.model_dump(mode="json", exclude_unset=True)
    else:
        url = resolve(os.fspath(source))
        base = url.rsplit("/", 1)[0] + "/"
        values = _read_toml(url)
    for name, value in (overrides or {}).items():
        _override(values, name, with_addresses(value, name))
    try:
        return schema.model_validate(values, context={"base": base})
    except ValidationError as error:
        # Not chained: pydantic's own message quotes the values, credentials and all.
        raise InputError(*(_explain(url, schema, detail) for detail in _first_causes(error))) from None


def _read_toml(url: str) -> dict[str, Any]:
    try:
        return _parse_toml(read_bytes(url).decode("utf-8-sig"), url)
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        remedy = "Correct it and save it as UTF-8; write paths with / or in 'single quotes'"
        raise InputError(Problem(url, f"is not valid TOML: {error}", remedy)) from error


def _parse_toml(text: str, where: str) -> dict[str, Any]:
    """Nesting is limited, as the parser recurses into brackets, and needs memory by the square of a key's dots."""
    with suppress(RecursionError):
        if not _LONG_DOTTED_KEY.search(text) and _depth(values := tomllib.loads(text)) <= limits.SETTINGS_DEPTH:
            return values
    cause = f"is nested too deeply: it passes the limit of {limits.SETTINGS_DEPTH} levels of brackets or dotted names"
    raise InputError(Problem(where, cause, "Remove the surplus levels; no setting needs so many"))


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def _first_causes(error: ValidationError) -> list[Any]:
    """A list whose only item is faulty is also called too short, which would mislead."""
    details = error.errors()
    inner = {detail["loc"][:depth] for detail in details for depth in range(len(detail["loc"]))}
    return [detail for detail in details if not (detail["type"] == "too_short" and detail["loc"] in inner)]


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` pairs. A value is read as TOML, or else as plain text."""
    overrides = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals or not name.strip():
            raise InputError(Problem(f"--set {assignment}", "is not KEY=VALUE", "Write, for example, replicates=20"))
        try:
            overrides[name.strip()] = _parse_toml(f"value = {text}", f"--set {name}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[name.strip()] = text
    return overrides


def _override(values: Any, name: str, value: Any) -> None:
    *blocks, last = name.split(".")
    try:
        for block in blocks:
            if isinstance(values, dict) and isinstance(values.get(block), str):
                values[block] = {"path": values[block]}
            values = values[int(block)] if isinstance(values, list) else values.setdefault(block, {})
        values[int(last) if isinstance(values, list) else last] = value
    except (ValueError, IndexError, TypeError, AttributeError) as error:
        remedy = "Use dotted names, counting repeated blocks from 0, as in units.0.path"
        raise InputError(Problem(f"override `{name}`", "names no setting", remedy)) from error


def _explain(url: str, schema: type[BaseModel], detail: Any) -> Problem:
    location = [str(part) for part in detail["loc"] if not set(str(part)) & set("[(-")]
    where = f"{url}, setting `{'.'.join(location)}`" if location else url
    if detail["type"] == "extra_forbidden":
        names = [name for block in _blocks_at(schema, location[:-1]) for name in block.model_fields]
        nearest = difflib.get_close_matches(str(detail["loc"][-1]), names, n=1, cutoff=0)
        return Problem(where, "is unknown", f"The nearest known name is `{nearest[0]}`" if nearest else "Remove it")
    if isinstance(cause := detail.get("ctx", {}).get("error"), InputError):
        return cause.problems[0]
    if detail["type"] == "missing":
        return Problem(where, "is missing", "Add it")
    if (kind := type(detail["input"]).__name__) in ("Dataset", "Series", "GeoSeries", "ndarray"):
        return Problem(where, f"is a {kind}", "Give a path, a DataFrame, a GeoDataFrame or a DataArray")
    value_note = "" if isinstance(detail["input"], dict) else f" (it is {detail['input']!r})"
    message = detail["msg"].removeprefix("Value error, ")
    return Problem(where, message[0].lower() + message[1:] + value_note, "Correct the value")


def _blocks_at(schema: type[BaseModel], location: Sequence[str]) -> list[type[BaseModel]]:
    blocks = [schema]
    for part in location:
        fields = [block.model_fields[part] for block in blocks if part in block.model_fields]
        blocks = [block for field in fields for block in _blocks_in(field.annotation)] or blocks
    return blocks


def _blocks_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _blocks_in(argument)
