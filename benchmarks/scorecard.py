"""Rerun the comparisons of each model with its naive rival, and write the table in docs/method/scorecard.md.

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

from skill import DATA, ROOT, Row

SUBJECTS = ROOT / "benchmarks/skill"
PAGE = ROOT / "docs/method/scorecard.md"
ORDER = ("maps", "years", "surveys", "world", "series", "adjustment", "deaths", "scenarios")
COLUMNS = ("Subject", "Hidden data", "Values", "Score", "Model", "Naive rival", "Better", "In the 95% interval")
OPENING = """\
# Scorecard

This page holds the evidence of skill on real data. In each row a model predicts values that it has not seen, and is
scored beside a rule of thumb that predicts the same values. Use it to decide how far to trust each part of a release.

```sh
make scorecard                            # rerun every subject, and write this page
python benchmarks/scorecard.py deaths     # rerun one subject, and replace only its rows
```

Both need the public data of the examples, in the folder that `MALARIACUBE_DATA` names. A log RMSE of 0.5 means that a
typical prediction is off by a factor of 1.65. "Better" names the one with the better score, or a tie if they are
within 2% of each other. An honest 95% interval holds about 95% of the hidden values.
"""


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


def table_line(subject: str, record: dict[str, str]) -> str:
    rival = f"{figure(record['rival'])} ({record['rival_name']})" if record["rival"] else record["rival_name"]
    count = f"{float(record['count']):,.0f}" if record["count"] else ""
    coverage = f"{float(record['coverage']):.0%}" if record["coverage"] else ""
    about = [f"[{subject}](#{subject})", record["data"], count, record["score"]]
    return _line([*about, figure(record["model"]), rival, better(record), coverage])


def _line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def method(module: Path) -> str:
    """The first paragraph of a subject's docstring, read without importing it."""
    return (ast.get_docstring(ast.parse(module.read_text(encoding="utf-8"))) or "").split("\n\n")[0]


def page(folder: Path) -> str:
    records = {name: stored(folder / f"{name}.csv") for name in subjects(folder)}
    lines = [table_line(name, record) for name, rows in records.items() for record in rows]
    table = "\n".join([_line(COLUMNS), _line(["---"] * len(COLUMNS)), *lines])
    methods = [f"## {name.capitalize()}\n\n{method(folder / f'{name}.py')}" for name, rows in records.items() if rows]
    return "\n\n".join([OPENING.rstrip(), table, *methods]) + "\n"


def rerun(subject: str) -> None:
    started = time.perf_counter()
    store(importlib.import_module(f"skill.{subject}").rows(), SUBJECTS / f"{subject}.csv")
    print(*(table_line(subject, record) for record in stored(SUBJECTS / f"{subject}.csv")), sep="\n")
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
