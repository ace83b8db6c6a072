"""Settings of the report."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

from malariacube.schemas.base import Block
from malariacube.schemas.errors import InputError, Problem, some

LanguageCode = Literal["en", "fr", "pt", "es"]
LANGUAGES: tuple[str, ...] = get_args(LanguageCode)


class PageSettings(Block):
    """The report and the workbook."""

    language: LanguageCode = "en"
    """English, French, Portuguese or Spanish. The translations are model-made. Stored names stay in English."""


def chosen_language(settings: Mapping[str, Any], asked: str | None = None) -> str:
    """The language asked for, or else that of a release's settings."""
    if asked is not None and asked not in LANGUAGES:
        raise InputError(Problem(f"language {asked}", "is not offered", f"Choose from {some(LANGUAGES)}"))
    return asked or settings.get("report", {}).get("language", "en")
