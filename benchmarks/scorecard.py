"""Rerun the comparisons of each model with its naive rival, and write docs/method/scorecard.md.

    python benchmarks/scorecard.py                  every subject
    python benchmarks/scorecard.py deaths series    only these; the other subjects keep their rows
    python benchmarks/scorecard.py --page-only      write the page from the stored rows

The subjects are the modules in benchmarks/skill/.
"""

import argparse
import ast
import csv
import importlib
import time
from collections.abc import Iterable
from dataclasses import asdict, fields
from pathlib import Path
from typing import NamedTuple

from skill import DATA, ROOT, Row

SUBJECTS = ROOT / "benchmarks/skill"
PAGE = ROOT / "docs/method/scorecard.md"
ORDER = ("maps", "years", "surveys", "africa", "world", "series", "adjustment", "deaths", "scenarios")
SCORES = ("Model", "Naive rival", "Better", "In the 95% interval")
OPENING = """\
# Scorecard

Here each model predicts real data that it has not seen, beside a rule of thumb that predicts the same values. Scores
are log RMSEs unless named: 0.5 means that a typical prediction is off by a factor of 1.65. A tie is within 2%. An
honest 95% interval holds about 95% of the hidden values.

`make scorecard` reruns every subject on the public data in `MALARIACUBE_DATA`, and
`python benchmarks/scorecard.py deaths` reruns one.

## What can I trust?"""
USUAL_SCORE = "log RMSE"


class Question(NamedTuple):
    """A row of the opening table: what a reader wants to trust, and the stored row that answers it."""

    text: str
    subject: str
    data: str
    """The row's `data`. Where several rows have it, the strongest rival's is shown."""


QUESTIONS = (
    Question("A silent district among reporting ones (Madagascar)", "maps", "Madagascar, 2016, `index`"),
    Question("Districts, from their states' totals alone (Brazil)", "maps", "Brazil, Pv, 2015, `level`"),
    Question("A district's missing year (Brazil)", "years", "Brazil, Pv, 2019 of 2015–2019"),
    Question("Regions' prevalence in an African country without surveys", "africa", "The 21 surveys, `country`"),
    Question("Provinces, from a national total alone (nine countries)", "world", "The mean of those 9 countries"),
    Question("A national forecast", "series", "WHO's estimates of 36 countries, forecast 1–3 years"),
    Question("Adjusted reports, against WHO", "adjustment", "Countries that WHO estimates from routine reports"),
    Question("Deaths in a country that has no figure", "deaths", "WHO's estimates, whole countries"),
    Question("Deaths after a country's last figure", "deaths", "Reported deaths, last three years, anchored"),
    Question("A scenario's baseline (India)", "scenarios", "India's states, origins 2016–2020"),
)


def subjects(folder: Path) -> list[str]:
    names = sorted(path.stem for path in folder.glob("[!_]*.py"))
    return [name for name in ORDER if name in names] + [name for name in names if name not in ORDER]


def store(rows: Iterable[Row], path: Path) -> None:
    """Every row is measured before the file is opened, so a subject that fails keeps its last results."""
    records = [{name: _rounded(value) for name, value in asdict(row).items()} for row in rows]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, [field.name for field in fields(Row)], lineterminator="\n")
        writer.writeheader()
        writer.writerows(records)


def _rounded(value: object) -> object:
    return f"{value:.6g}" if isinstance(value, float) else value


def stored(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines())) if path.exists() else []


def figure(text: str) -> str:
    value = float(text)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.2f}"


def better(record: dict[str, str]) -> str:
    if not record["rival"]:
        return ""
    model = float(record["model"])
    rival = float(record["rival"])
    if abs(model - rival) <= 0.02 * abs(rival):
        return "tie"
    return "model" if (model > rival) == (record["higher_is_better"] == "True") else "**rival**"


def scores(record: dict[str, str]) -> list[str]:
    """The cells under `SCORES`."""
    model = figure(record["model"]) + ("" if record["score"] == USUAL_SCORE else f" ({record['score']})")
    rival = f"{figure(record['rival'])} ({record['rival_name']})" if record["rival"] else record["rival_name"]
    coverage = f"{float(record['coverage']):.0%}" if record["coverage"] else ""
    return [model, rival, better(record), coverage]


def subject_table(records: list[dict[str, str]]) -> str:
    counts = [f"{float(record['count']):,.0f}" if record["count"] else "" for record in records]
    rows = [[record["data"], count, *scores(record)] for record, count in zip(records, counts, strict=True)]
    return _table(["Hidden data", "Values", *SCORES], rows)


def answer(question: Question, records: list[dict[str, str]]) -> list[str]:
    matches = [record for record in records if record["data"] == question.data]
    if not matches:
        raise LookupError(f"{question.subject}.csv has no row {question.data!r}. Name another in QUESTIONS.")
    strongest = max if matches[0]["higher_is_better"] == "True" else min
    record = strongest(matches, key=lambda match: float(match["rival"] or 0))
    return [f"[{question.text}](#{question.subject})", *scores(record)]


def _table(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(map(_line, [headings, ["---"] * len(headings), *rows]))


def _line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def method(module: Path) -> str:
    """The first paragraph of a subject's docstring, read without importing it."""
    return (ast.get_docstring(ast.parse(module.read_text(encoding="utf-8"))) or "").split("\n\n")[0]


def page(folder: Path, questions: Iterable[Question] = QUESTIONS) -> str:
    records = {name: stored(folder / f"{name}.csv") for name in subjects(folder)}
    answers = [answer(question, records[question.subject]) for question in questions]
    sections = [
        f"## {name.capitalize()}\n\n{method(folder / f'{name}.py')}\n\n{subject_table(rows)}"
        for name, rows in records.items()
        if rows
    ]
    return "\n\n".join([OPENING, _table(["Estimate", *SCORES], answers), *sections]) + "\n"


def rerun(subject: str) -> None:
    started = time.perf_counter()
    store(importlib.import_module(f"skill.{subject}").rows(), SUBJECTS / f"{subject}.csv")
    print(subject_table(stored(SUBJECTS / f"{subject}.csv")))
    print(f"{subject}: {time.perf_counter() - started:.0f} s", flush=True)


def main() -> None:
    known = subjects(SUBJECTS)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("subjects", nargs="*", help=f"any of: {', '.join(known)}")
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--page-only", action="store_true", help="rerun nothing")
    only.add_argument("--rows-only", action="store_true", help="store the rows, and leave the page as it is")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.subjects if name not in known]:
        parser.error(f"There is no subject {', '.join(unknown)}. Choose from {', '.join(known)}.")
    chosen = [] if arguments.page_only else arguments.subjects or known
    if chosen and not DATA.is_dir():
        parser.error(f"The public data are not in {DATA}. Set MALARIACUBE_DATA to their folder.")
    try:
        for subject in chosen:
            rerun(subject)
    finally:  # the subjects that finished are shown, even if a later one fails
        if not arguments.rows_only:
            PAGE.write_text(page(SUBJECTS), encoding="utf-8")


if __name__ == "__main__":
    main()
