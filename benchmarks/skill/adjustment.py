"""Nothing is fitted to WHO's figures. The WHO example's reports of 2010–2023 are adjusted, and compared with those
estimates of the World Malaria Report 2024 that have bounds. WHO's are modelled too, so this is agreement, not accuracy,
and the coverage is the share of them that lie within our bounds. The rival is the confirmed count as it was reported.
"""

import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import malariacube
from skill import ROOT, Row, _who


def rows() -> Iterator[Row]:
    prepare = _who.example("prepare")
    compare = _who.example("compare")
    countries = prepare.regions()
    estimates = prepare.estimates()
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder) / "settings.toml"
        settings.write_text((ROOT / "examples/who/settings.toml").read_text())
        reports = Path(folder) / tomllib.loads(settings.read_text())["reports"]["path"]
        prepare.write_care_seeking(reports.parent, countries)
        prepare.reports(countries, estimates).to_csv(reports, index=False)
        audit = malariacube.adjust(reports, settings=settings).others["audit"]
    table = compare.beside_who(audit, estimates, countries).query("confirmed > 0")
    routine = table["method"] == compare.ROUTINE
    for name, chosen in (
        ("Countries that WHO estimates from routine reports", routine),
        ("Of those, the Americas", routine & (table["region"] == "Americas")),
        ("Countries that WHO estimates from prevalence surveys", ~routine),
    ):
        found = table[chosen]
        model, rival = (
            np.sqrt(np.mean(np.log(found[one] / found["who_cases"]) ** 2)) for one in ("cases", "confirmed")
        )
        coverage = found["who_cases"].between(found["cases_lower"], found["cases_upper"]).mean()
        yield Row(name, "log RMSE", model, "the confirmed count", rival, coverage, len(found))
