"""One year's districts are hidden in five folds, scattered (`index`) or in blocks (`spatial`), or all at once
(`level`). The rival spreads over the hidden districts' people what the known ones leave of their state's total,
or uses the known districts' rate where there is no total. Coverage is of the counts predicted to be 20 or more.
Population density became a default with the `index` folds in view, which flatters those two rows
a little.
"""

from malariacube.validation.scores import LARGE_COVERAGE
from skill import Row
from skill._projects import example, held_out, scores_of

BRAZIL = {"years": [2015, 2015], "species": ["pv"]}
CASES = [
    ("Madagascar, 2016", "madagascar", {}, ("index", "spatial")),
    ("Madagascar, 2016, preset `published`", "madagascar", {"preset": "published"}, ("index",)),
    ("Brazil, Pv, 2015", "brazil", BRAZIL, ("index", "spatial", "level")),
]


def rows():
    for title, name, overrides, schemes in CASES:
        for scheme in schemes:
            validation = held_out(example(name), scheme, overrides)
            scores = scores_of(validation)
            errors = scores.loc["log RMSE"]
            coverage = scores["model"][LARGE_COVERAGE]
            rival = errors.get("baseline_of_rest", errors["baseline"])
            yield Row(
                f"{title}, `{scheme}`",
                "log RMSE",
                errors["model"],
                "flat rate",
                rival,
                coverage,
                len(validation.predictions),
            )
