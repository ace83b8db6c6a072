"""Nigeria is mapped at 7.5′ from WHO's national total and household surveys, with every state hidden and only the six
zones known, or with a fifth of the states hidden in turn. Madagascar's districts are hidden in five folds, with its
surveys in the likelihood or with their own map as a covariate; the default of using only those of the last ten years
was chosen on these folds. Kenya's surveys are hidden in five folds; its default number of knots was the best of three
tried on the same folds, which flatters it a little.
"""

from pathlib import Path

from simulation import map_as_covariate

from skill import DATA, Row
from skill._projects import example, held_out, nigeria, scores_of


def _row(data, validation, score, rival_name, rival=None):
    scores = scores_of(validation)
    rival = scores["baseline"][score] if rival is None else rival
    coverage = scores["model"]["coverage 95%"]
    return Row(data, score, scores["model"][score], rival_name, rival, coverage, len(validation.predictions))


def rows():
    for year in (2015, 2018):
        validation = held_out(nigeria(), "level", {"years": [year, year], "prevalence.only": {"year": year}})
        yield _row(f"Nigeria's states from its zones, {year}", validation, "RMSE", "flat rate")
    yield _row("Nigeria's states, 2015–2021, `index`", held_out(nigeria(), "index"), "RMSE", "flat rate")

    config = example("madagascar")
    surveys = {"surveys.path": str(DATA / "madagascar/MDG_pr_data.csv")}
    alone = scores_of(held_out(config, "index"))["model"]["log RMSE"]
    for how, overrides in (
        ("in the likelihood", surveys),
        ("back to 1985 in the likelihood", surveys | {"surveys.max_gap_years": 40}),
        ("as a covariate", map_as_covariate(config, surveys, Path(config).parent)),
    ):
        validation = held_out(config, "index", overrides)
        yield _row(f"Madagascar's districts, with surveys {how}", validation, "log RMSE", "counts alone", alone)

    for scheme in ("index", "spatial"):
        yield _row(f"Kenya's surveys, `{scheme}`", held_out(example("kenya"), scheme), "RMSE", "10 nearest surveys")
