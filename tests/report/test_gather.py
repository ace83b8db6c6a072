from pathlib import Path

from support import run_inline


def test_the_checklist_is_filled_from_the_run_and_leaves_the_authors_items_open(project):
    release = run_inline(project.write(), {"gather.funding": "<b>A synthetic</b> grant.", "ages": {}})
    checklist = release.table("gather").set_index("item")
    assert list(checklist.index) == list(range(1, 19))
    assert list(checklist.index[checklist["status"] == "open"]) == [3, 5, 6, 8, 12, 14, 17]
    answers = checklist["answer"]
    assert "P. falciparum: incidence; cases; prevalence" in answers[1] and "under 5" in answers[1]
    assert "cases.csv" in answers[5] and "population" in answers[7]
    assert all(error in answers[13] for error in release.table("uncertainty")["error"])
    assert release.manifest.assumptions[0] in answers[18]
    assert not answers.str.contains(str(project.folder), regex=False).any()
    assert "&lt;b&gt;A synthetic&lt;/b&gt; grant." in Path(release.url, "report.html").read_text()
