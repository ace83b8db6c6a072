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
    page = scorecard["page"](tmp_path, questions=())
    assert [line for line in page.splitlines() if "(flat)" in line] == [
        "| towns |  | 0.50 | 0.80 (flat) | model | 90% |",
        "| countries |  | 0.50 (correlation) | 0.80 (flat) | **rival** |  |",
    ]
    assert "## Deaths\n\nHow deaths are scored." in page


def test_a_question_is_answered_beside_the_strongest_rival_and_never_dropped(scorecard, tmp_path):
    row = scorecard["Row"]
    question = scorecard["Question"]
    (tmp_path / "maps.py").write_text('"""How maps are scored."""')
    rows = [row("towns", "log RMSE", 0.5, "flat", 0.8), row("towns", "log RMSE", 0.5, "kept", 0.4)]
    scorecard["store"](rows, tmp_path / "maps.csv")
    page = scorecard["page"](tmp_path, [question("A town", "maps", "towns")])
    assert "| [A town](#maps) | 0.50 | 0.40 (kept) | **rival** |  |" in page
    with pytest.raises(LookupError, match="no row 'villages'"):
        scorecard["page"](tmp_path, [question("A village", "maps", "villages")])


def test_the_page_opens_with_ten_answers_and_matches_the_stored_rows(scorecard):
    page = scorecard["PAGE"].read_text(encoding="utf-8")
    assert page == scorecard["page"](scorecard["SUBJECTS"]), "run `python benchmarks/scorecard.py --page-only`"
    assert page.split("\n## ")[1].count("\n| [") == 10
