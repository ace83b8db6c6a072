"""Set a release of `independent.toml` beside the papers and WHO: rewrite the tables and the picture of its page.

python examples/world/compare_independent.py examples/world/out/independent
"""

import re
import sys

import numpy as np
import pandas as pd
import severe_stand_in
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from preparation import DATA, EXAMPLES, WORLD, national

import malariacube
from malariacube import Release

DOCS = EXAMPLES.parent / "docs"
PAGE = DOCS / "method/independent-world.md"
YEAR = 2017
BOUNDS = ["value", "lower", "upper"]
CLASSES = ("free", "hypo", "meso", "hyper", "holo")
AFRICA = "Sub-Saharan Africa"
TABLE_S10 = {
    ("total", 2005): (0.515, 0.411, 0.047, 0.018, 0.010),
    ("total", 2017): (0.591, 0.344, 0.057, 0.007, 0.001),
    (AFRICA, 2005): (0.102, 0.262, 0.391, 0.157, 0.088),
    (AFRICA, 2017): (0.090, 0.449, 0.404, 0.050, 0.006),
}
COLOURS = {"surveys": "#d55e00", "reports": "#0072b2"}


def markdown(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [headings, ["---"] * len(headings), *rows])


def of_place(release: Release, name: str, year: int, species: str, metric: str) -> pd.Series:
    return release.summary.set_index(["name", "year", "species", "metric"]).loc[(name, year, species, metric), BOUNDS]


def of_countries(release: Release, metric: str, year: int = YEAR, species: tuple[str, ...] = ("pf",)) -> pd.Series:
    rows = release.units[(release.units["level"] == 0) & (release.units["year"] == year)]
    return rows[(rows["metric"] == metric) & rows["species"].isin(species)].groupby("unit_id")["value"].sum()


def interval(figures: pd.Series, unit: float, digits: int = 0) -> str:
    return "{:,.{n}f} ({:,.{n}f}–{:,.{n}f})".format(*figures / unit, n=digits)


def totals(release: Release, who: pd.DataFrame) -> str:
    settings = release.manifest.settings
    figures = [
        ("Pf cases, millions", "pf", "cases", 1e6, "193.9 (156.6–240.2)", ""),
        ("Cases of both species, millions", "all", "cases", 1e6, "", f"{who['cases'].sum() / 1e6:.0f}"),
        ("Pf deaths, thousands", "pf", "deaths", 1e3, "618.7", f"{who['deaths'].sum() / 1e3:.0f}"),
        ("People at stable Pv risk, millions", "pv", "population_stable", 1e6, "1,507", ""),
        ("Pf cases by Korenromp's classes, millions", "pf", "class_cases", 1e6, "", ""),
    ]
    rows = [
        [label, interval(of_place(release, "total", YEAR, species, metric), unit), *others]
        for label, species, metric, unit, *others in figures
    ]
    run = f"From a run at {settings['grid']['resolution_arcmin']:g}′ with {settings['replicates']} replicates."
    return f"{run}\n\n" + markdown([f"In {YEAR}", "Ours", "The papers", "WHO"], rows)


def classes(release: Release) -> str:
    """The paper's world is everyone, so the people outside our countries count as free."""
    everyone = pd.read_csv(DATA / "national/world_bank/sp.pop.totl.csv").set_index(["Country Code", "Year"])["Value"]
    rows = []
    for (place, year), printed in TABLE_S10.items():
        people = np.array([of_place(release, place, year, "pf", f"population_{name}")["value"] for name in CLASSES])
        if place == "total":
            people[0] += everyone["WLD", year] - people.sum()
        cells = [
            f"{'**' * is_far}{share:.2f}{'**' * is_far} ({paper:.2f})"
            for share, paper in zip(people / people.sum(), printed, strict=True)
            for is_far in [bool(abs(share - paper) > 0.08)]
        ]
        rows.append([f"{'World' if place == 'total' else place}, {year}", *cells])
    return markdown(["Ours (Table S10)", *(name.capitalize() for name in CLASSES)], rows)


def countries_table(release: Release, who: pd.DataFrame) -> pd.DataFrame:
    paper = pd.read_csv(WORLD / "reference/00_PfPR_table_Global_admin0_2000-2017.csv").query(f"Year == {YEAR}")
    used = release.table("audit").query(f"level == 0 and year == {YEAR} and status == 'used'")
    boundaries = release.boundaries.query("level == 0").set_index("unit_id")
    table = pd.DataFrame(
        {
            "name": boundaries["name"],
            "route": (boundaries["region"] == "africa_by_surveys").map({True: "surveys", False: "reports"}),
            "cases": of_countries(release, "cases", species=("pf", "pv")),
            "deaths": of_countries(release, "deaths"),
            "prevalence": of_countries(release, "prevalence"),
            "population": of_countries(release, "population"),
            "confirmed": used.groupby("unit_id")["confirmed"].sum(),
            "who_cases": who["cases"],
            "who_deaths": who["deaths"],
            "paper_prevalence": paper.set_index("ISO")["PfPR_rmean"],
        }
    )
    return table.loc[boundaries.index]


def gaps(release: Release, countries: pd.DataFrame) -> str:
    """A gap on the surveys' route is the product of one in prevalence and one in the cases to each infection."""
    evidence = release.units.query("level == 0 and metric == 'cases' and species == 'pf'")
    has_surveys = (evidence["evidence"] != "nothing").groupby(evidence["unit_id"]).any()
    largest = (countries["cases"] - countries["who_cases"]).abs().nlargest(10).index
    rows = []
    for row in countries.loc[largest].itertuples():
        if row.route == "reports":
            ours, theirs = row.cases / row.confirmed, row.who_cases / row.confirmed
            cause = f"Confirmed cases × {ours:.1f}, WHO's × {theirs:.1f}"
        else:
            of_prevalence = row.prevalence / row.paper_prevalence
            of_curve = row.cases / row.who_cases / of_prevalence
            cause = f"Prevalence × {of_prevalence:.1f}, curve × {of_curve:.1f}"
            cause += "" if has_surveys[row.Index] else "; few or no surveys"
        rows.append([row.name, f"{row.cases / 1e6:.1f}", f"{row.who_cases / 1e6:.1f}", cause])
    return markdown([f"Million cases, {YEAR}", "Ours", "WHO", "Cause"], rows)


def severe(release: Release) -> str:
    fitted, hidden = severe_stand_in.halves()
    year = severe_stand_in.YEAR
    prevalence = of_countries(release, "prevalence", year)
    predictions = {
        "The stand-in": 1e5 * of_countries(release, "severe_incidence", year),
        "In proportion to prevalence": prevalence * np.exp(np.log(fitted / prevalence).median()),
        "A constant": pd.Series(fitted.median(), hidden.index),
    }
    errors = {name: np.log(values / hidden).dropna() for name, values in predictions.items()}
    rows = [[name, f"{np.sqrt((logs**2).mean()):.2f}", f"{logs.abs().median():.2f}"] for name, logs in errors.items()]
    cases, share, avertable = (
        of_countries(release, metric, year)
        for metric in ("severe_cases_pb", "admitted_share_pb", "deaths_avertable_pb")
    )
    text = (
        f"In {year}, the paper's {len(cases)} countries have {cases.sum() / 1e6:.1f} million severe cases, of which "
        f"{cases @ share / cases.sum():.0%} are admitted. "
        f"Admitting all would avert {avertable.sum().round(-3):,.0f} deaths."
    )
    return markdown([f"{len(hidden)} hidden countries", "Log RMSE", "Median log error"], rows) + f"\n\n{text}"


def scatter(axis: Axes, countries: pd.DataFrame, ours: str, theirs: str, least: float) -> None:
    """Values below `least` are drawn at it."""
    values = countries[[ours, theirs]].clip(lower=least)
    for route, colour in COLOURS.items():
        shown = values[countries["route"] == route]
        axis.scatter(shown[theirs], shown[ours], s=14, color=colour, alpha=0.75, linewidths=0, label=f"From {route}")
    limits = least / 1.5, values.max(axis=None) * 2
    axis.plot(limits, limits, color="#555555", linewidth=0.7)
    for unit_id in np.log(values[ours] / values[theirs]).abs().nlargest(8).index:
        place = values[theirs][unit_id], values[ours][unit_id]
        axis.annotate(unit_id, place, (3, 2), textcoords="offset points", fontsize=7)
    axis.set(xscale="log", yscale="log", xlim=limits, ylim=limits, aspect="equal")


def picture(countries: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 4.3), layout="constrained")
    panels = [
        ("Cases of both species", "cases", "who_cases", "WHO", 100),
        ("Deaths", "deaths", "who_deaths", "WHO", 1),
        ("Pf prevalence at ages 2–10", "prevalence", "paper_prevalence", "Weiss et al. (2019)", 1e-5),
    ]
    for axis, (title, ours, theirs, source, least) in zip(figure.subplots(1, 3), panels, strict=True):
        scatter(axis, countries, ours, theirs, least)
        axis.set(title=f"{title}, {YEAR}", xlabel=source, ylabel="Ours")
    figure.axes[0].legend(frameon=False)
    return figure


def main(store: str) -> None:
    release = malariacube.open_release(store)
    who = national.estimates().query(f"year == {YEAR}").set_index("unit_id")
    countries = countries_table(release, who)
    blocks = {
        "totals": totals(release, who),
        "classes": classes(release),
        "gaps": gaps(release, countries),
        "severe": severe(release),
    }
    page = PAGE.read_text(encoding="utf-8")
    for name, text in blocks.items():
        page = re.sub(rf"(?s)<!--{name}-->.*?<!--end-->", f"<!--{name}-->\n\n{text}\n\n<!--end-->", page)
        print(text, end="\n\n")
    PAGE.write_text(page, encoding="utf-8")
    picture(countries).savefig(DOCS / "independent-world.png", dpi=90)


if __name__ == "__main__":
    main(sys.argv[1])
