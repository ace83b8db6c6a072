import runpy
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).resolve().parents[1] / "benchmarks"


@pytest.fixture
def scorecard(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return runpy.run_path(str(BENCHMARKS / "scorecard.py"))


def test_a_subject_replaces_only_its_own_rows_and_keeps_them_if_it_fails(scorecard, tmp_path):
    row, store = scorecard["Row"], scorecard["store"]

    def failing():
        yield row("later towns", "log RMSE", 0.1)
        raise OSError

    for subject in ("maps", "deaths"):
        (tmp_path / f"{subject}.py").write_text(f'"""How {subject} are scored."""')
        store([row("towns", "log RMSE", 0.5, "flat", 0.8, 0.9)], tmp_path / f"{subject}.csv")
    store([row("countries", "correlation", 0.5, "flat", 0.8, higher_is_better=True)], tmp_path / "deaths.csv")
    with pytest.raises(OSError):
        store(failing(), tmp_path / "maps.csv")
    page = scorecard["page"](tmp_path)
    assert [line for line in page.splitlines() if line.startswith("| [")] == [
        "| [maps](#maps) | towns |  | log RMSE | 0.50 | 0.80 (flat) | model | 90% |",
        "| [deaths](#deaths) | countries |  | correlation | 0.50 | 0.80 (flat) | **rival** |  |",
    ]
    assert "## Deaths\n\nHow deaths are scored." in page
