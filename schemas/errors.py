"""Errors that a user can act on."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from malariacube.schemas.objects import in_words
from malariacube.schemas.urls import redact

_MOST_SHOWN = 60


@dataclass(frozen=True)
class Problem:
    """One fault of the input: where it is (file, row or unit), what is wrong, and what to do."""

    where: str
    cause: str
    remedy: str

    def __post_init__(self) -> None:
        for name, text in zip(("where", "cause", "remedy"), in_words(self.where, self.cause, self.remedy), strict=True):
            object.__setattr__(self, name, text)

    def __str__(self) -> str:
        return redact(f"{self.where}: {self.cause}. {self.remedy}.")


class InputError(ValueError):
    """The inputs or settings are at fault. Commands exit with 2.

    Attributes:
        problems: Every fault, with `where` it is, its `cause` and its `remedy`.

    Example:
        >>> try:
        ...     malariacube.open_release("nowhere")
        ... except malariacube.InputError as error:
        ...     print(error.problems[0].cause)
        holds no release
    """

    def __init__(self, *problems: Problem) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        lines = [str(problem) for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"… and {len(self.problems) - _MOST_SHOWN} more problems.")
        super().__init__("\n".join(lines))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.problems


class RunError(RuntimeError):
    """The inputs are sound, but the work could not be finished. Commands exit with 1.

    Example:
        >>> [id] = malariacube.copy_releases("out", "damaged")
        >>> Path("damaged/releases", id, "units.csv").unlink()
        >>> try:
        ...     malariacube.set_latest("damaged", id)
        ... except malariacube.RunError as error:
        ...     print(error)
        release ... is not sound, so latest.json is unchanged:
        ...units.csv...
    """


@dataclass(frozen=True)
class Unmatched:
    """A name in a table that fits no one unit: a row for a table of aliases."""

    path: str
    name: str
    within: str
    unit_id: str
    """The likely unit, or blank if none stands out."""
    nearest: str


class Findings:
    """Collects problems, so that a user sees them all at once, and warnings, which stop nothing."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self.warnings: list[str] = []
        self.doubts: list[str] = []
        """The warnings that an input may be misread. They stand first among the `warnings`."""
        self.notes: list[str] = []
        """How the tables were read, and what was left out of them, for the account of the inputs."""
        self.unmatched: list[Unmatched] = []
        self.unit_headings: dict[str, str] = {}
        """By table, the heading of its column of units, which tells namesakes of two levels apart."""
        self.yearly_tables: list[object] = []
        """The settings of each table that has no row for a part of a year."""

    def problem(self, where: str, cause: str, remedy: str) -> None:
        self.problems.append(Problem(where, cause, remedy))

    def warn(self, message: str) -> None:
        [message] = in_words(message)
        if message not in self.warnings:
            self.warnings.append(message)

    def doubt(self, message: str) -> None:
        [message] = in_words(message)
        if message not in self.warnings:
            self.warnings.insert(len(self.doubts), message)
            self.doubts.append(message)

    def note(self, message: str, *, warn: bool = False) -> None:
        [message] = in_words(message)
        if message not in self.notes:
            self.notes.append(message)
        if warn:
            self.warn(message)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the problems of an `InputError` raised inside, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.problems.extend(error.problems)

    def stop_on_problems(self) -> None:
        if self.problems:
            raise InputError(*self.problems)


def some(items: Iterable[object], most: int = 8, *, between: str = ", ") -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    return between.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
