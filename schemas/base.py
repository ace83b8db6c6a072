"""What every block of settings is made of."""

import os
import posixpath
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from malariacube.schemas import objects
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.urls import redact

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
"""A table's file, or the table itself."""
Species = Literal["pf", "pv"]
SPECIES_NAMES = {"pf": "P. falciparum", "pv": "P. vivax"}


class Block(BaseModel):
    """Frozen settings that refuse unknown names."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _take_objects(cls, values: Any) -> Any:
        if isinstance(values, dict) and objects.kind_of(values.get("path")):
            name = re.sub("(Settings|File)$", "", cls.__name__).lower()
            values = values | {"path": with_addresses(values["path"], name)}
        return with_addresses(values) if isinstance(values, dict) else values


def with_addresses(value: Any, name: str = "") -> Any:
    """The settings, with each DataFrame, GeoDataFrame or DataArray replaced by an address named for its place."""
    if kind := objects.kind_of(value):
        from malariacube.schemas.object_files import as_file

        return as_file(value, name.strip(".").removesuffix(".path"), kind)
    if isinstance(value, dict):
        return {key: with_addresses(item, f"{name}.{key}") for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(with_addresses(item, f"{name}.{position}") for position, item in enumerate(value))
    return value


def table_path(table: Table, name: str = "table") -> str:
    """Where the readers find a table that was given as an argument."""
    return resolve(os.fspath(with_addresses(table, name)))


def resolve(path: str, base: str | None = None) -> str:
    """An absolute path or URL, with `/` between its parts on Windows too.

    A relative path starts at `base`, or else at the working folder.
    """
    if objects.is_object(path):
        import malariacube.schemas.object_files  # noqa: F401  (it teaches fsspec these addresses)

        return objects.held.get(path, path)
    if redact(path) != path:
        remedy = "Give them in the environment or in fsspec's configuration"
        raise InputError(Problem(redact(path), "holds credentials, which a release would publish", remedy))
    if "://" in path:
        return path
    path = os.path.expanduser(path)  # noqa: PTH111
    if base and "://" in base and not os.path.isabs(path):  # noqa: PTH117
        protocol, folder = base.split("://", 1)
        return f"{protocol}://" + posixpath.normpath(f"{folder}/{path}".replace(os.path.sep, "/"))
    return os.path.abspath(os.path.join(base or "", path)).replace(os.path.sep, "/")  # noqa: PTH100, PTH118


def _from_settings_file(path: str, info: ValidationInfo) -> str:
    return resolve(path, (info.context or {}).get("base"))


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _number_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


Location = Annotated[str, Field(min_length=1), BeforeValidator(_path_as_text), AfterValidator(_from_settings_file)]
"""A path or an fsspec URL. A relative path starts at the settings file."""

UnitId = Annotated[str, BeforeValidator(_number_as_text)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]


def rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if list(values) != sorted(set(values)):
        raise ValueError("each value must be above the one before")
    return values
