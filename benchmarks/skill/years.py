"""Five years are mapped at 7.5′, and the districts' counts of the middle or the last one are hidden, while the totals
of the states or departments stay known. The rival lets each district keep its share of that total from the years
beside. Coverage is of the counts predicted to be 20 or more. The defaults were chosen on Brazil's 2007–2012, and
Peru's years up to 2012 confirmed that surges are uneven. None of those years is hidden here.
"""

from malariacube.validation.scores import LARGE_COVERAGE
from skill import Row
from skill._projects import example, held_out, peru, scores_of

SPANS = {"Brazil": [(2012, 2014), (2013, 2017), (2014, 2016), (2015, 2019)], "Peru": [(2012, 2014), (2013, 2017)]}
"""The first of the five years, and the one that is hidden."""


def rows():
    for country, config in (("Brazil", example("brazil")), ("Peru", peru())):
        for species in ("pv", "pf"):
            for first, hidden in SPANS[country]:
                overrides = {"years": [first, first + 4], "species": [species], "validation.year": hidden}
                validation = held_out(config, "year", overrides | {"grid.resolution_arcmin": 7.5})
                scores = scores_of(validation)
                data = f"{country}, {species.title()}, {hidden} of {first}–{first + 4}"
                model, rival = scores.loc["log RMSE", ["model", "share_kept"]]
                coverage = scores["model"][LARGE_COVERAGE]
                yield Row(data, "log RMSE", model, "share kept", rival, coverage, len(validation.predictions))
