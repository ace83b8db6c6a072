"""One small synthetic release in Portuguese with most blocks, whose users' names are words and numbers of the page."""

from functools import cache

from support import run_inline
from support.burden import write_table
from support.project import Project

NAMES = {
    "A0": "Cases",
    "A1": "1,234.5",
    "A2": "Stoke in Ashfield, and 3 more",
    "A3": "St. Louis. Check them for slips.",
}
STRATA = ["low", "0.5%", "High", "people"]
CLINICS = [("Norte <b>", "Hospital", 0.9, 10.1), ("Year", "Post", 0.5, 11.5), ("1,000.5", "Post", None, None)]


def planned(tmp_path_factory):
    return _planned(tmp_path_factory.getbasetemp() / "planned")


@cache
def _planned(folder):
    project = Project(folder, (2017, 2021))
    project.units = project.units.assign(name=project.units["id"].replace(NAMES))
    for block in project.settings["units"]:
        block["name"] = "name"
    deaths = [("A", 2019, 100), ("A", 2021, 30), ("B", 2021, 9000)]
    rule = {"name": "Coverage", "unit_cost": 4, "when": [{"stratum": STRATA[1:]}]}
    project.settings |= {
        "report": {"language": "pt"},
        "ages": {},
        "endemicity": {},
        "deaths": {"totals": write_table(project, "deaths", deaths, "unit_id year deaths")},
        "strata": {"names": STRATA, "incidence": [0.01, 0.02, 0.04], "rules": [rule]},
        "facilities": {"path": write_table(project, "clinics in 1.5", CLINICS, "name type latitude longitude")},
        "exceedance": {"incidence": [0.02]},
        "validation": {"folds": 2},
    }
    return run_inline(project.write())
