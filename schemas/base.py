"""What every block of settings is made of."""

import os
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.urls import redact

Species = Literal["pf", "pv"]
SPECIES_NAMES = {"pf": "P. falciparum", "pv": "P. vivax"}


class Block(BaseModel):
    """Frozen settings that refuse unknown names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def resolve(path: str, base: str | None = None) -> str:
    """An absolute path or URL. A relative path starts at `base`, or else at the working folder."""
    if redact(path) != path:
        remedy = "Give them in the environment or in fsspec's configuration"
        raise InputError(Problem(redact(path), "holds credentials, which a release would publish", remedy))
    if "://" in path:
        return path
    path = os.path.expanduser(path)  # noqa: PTH111
    if base and "://" in base and not os.path.isabs(path):  # noqa: PTH117
        protocol, folder = base.split("://", 1)
        return f"{protocol}://{os.path.normpath(f'{folder}/{path}')}"
    return os.path.abspath(os.path.join(base or "", path))  # noqa: PTH100, PTH118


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
