"""The report's sections on strata, trends and rules, made from the release's tables."""

from collections.abc import Mapping

import geopandas as gpd
import pandas as pd

from malariacube.report.language import to_translate
from malariacube.report.scales import class_colours
from malariacube.report.section import Drawing, Section, marked, outline_figure
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.metrics import describe
from malariacube.schemas.strata import StrataSettings

_KEYS = ["unit_id", "level"]
_MOST_TRENDS = 20
_HATCH = "#4fa3b8"  # which shows on the palest stratum and on the darkest


def plan_sections(block: StrataSettings, tables: Mapping[str, pd.DataFrame], units: gpd.GeoDataFrame) -> list[Section]:
    sections = [
        _strata_section(block, rows, tables["strata_people"], units)
        for _, rows in tables["strata"].groupby("species", sort=False)
    ]
    if "trend" in tables:
        sections.append(_trend_section(tables["trend"]))
    if "rules" in tables:
        sections.append(_rules_section(tables["rules"], tables["rule_totals"]))
    return sections


def _strata_section(
    block: StrataSettings, rows: pd.DataFrame, people: pd.DataFrame, units: gpd.GeoDataFrame
) -> Section:
    species, first, last = rows[["species", "from_year", "to_year"]].iloc[0]
    districts = rows[rows["district"]]
    likeliest = districts[districts["most_likely"]]
    paragraphs = [
        f"Each district was classified in every replicate, on its mean from {first} to {last}. The probability of a "
        "stratum is the share of the replicates that put the district there."
    ]
    for rate, breaks in block.breaks.items():
        metric = describe(rate)
        edges = "; ".join(f"{edge * metric.scale:g}" for edge in breaks)
        paragraphs.append(f"{metric.label}: the breaks are at {edges} ({metric.unit}).")
    top = rows[rows["most_likely"]].merge(units.query("parent < 0")[_KEYS])
    if (in_none := top["people"].sum() - likeliest["people"].sum()) >= 1 + 1e-5 * top["people"].sum():
        paragraphs.append(f"{in_none:,.0f} people live between the districts, and are in no stratum and no rule.")

    by_stratum = people[people["species"] == species].drop(columns="species").rename(columns={"value": "people"})
    by_stratum.insert(
        1, "districts", by_stratum["stratum"].map(likeliest["stratum"].value_counts()).fillna(0).astype(int)
    )
    tables = [marked(by_stratum, worded=[] if block.names else ["stratum"])]
    close = districts[districts["too_close"]]
    if len(close):
        count = len(close) // len(block.strata)
        paragraphs.append(f"Districts too close to call, as no stratum has a probability of {block.sure:.0%}: {count}.")
        chances = close.pivot(index=["name", *_KEYS], columns="stratum", values="probability")[list(block.strata)]
        shown = chances.droplevel(_KEYS).rename_axis(columns=None).map("{:.0%}".format).reset_index(names="district")
        tables.append(marked(shown, worded=block.strata, named=block.names or ()))
    picture = _strata_map(block, units[[*_KEYS, "geometry"]].merge(likeliest))
    return Section(f"Strata of {SPECIES_NAMES[species]}", paragraphs, [picture], tables)


def _strata_map(block: StrataSettings, districts: gpd.GeoDataFrame) -> Drawing:
    from matplotlib.patches import Patch

    figure, axis, shapes = outline_figure(districts)
    colours = dict(zip(block.strata, class_colours(list(block.score_breaks)), strict=True))
    shapes.plot(ax=axis, color=shapes["stratum"].map(colours), aspect=None)
    if shapes["too_close"].any():
        shapes[shapes["too_close"]].plot(
            ax=axis, facecolor="none", edgecolor=_HATCH, hatch="////", linewidth=0, aspect=None
        )
    swatches = [Patch(facecolor=colour, edgecolor="grey") for colour in colours.values()]
    swatches.append(Patch(facecolor="white", edgecolor=_HATCH, hatch="////"))
    legend = figure.legend(
        swatches, [*colours, to_translate("too close to call")], loc="outside right center", frameon=False
    )
    for text in legend.get_texts()[: len(block.names or ())]:
        text.set_parse_math(False)
    return Drawing.of("Each district's most likely stratum.", figure)


def _trend_section(trend: pd.DataFrame) -> Section:
    first, last = trend[["from_year", "to_year"]].iloc[0]
    districts = trend[trend["district"]].sort_values(["probability_of_rise", "value"], ascending=False)
    shown = districts.head(_MOST_TRENDS)
    table = pd.DataFrame({"district": shown["name"], "species": shown["species"]})
    table[["yearly change", "lower", "upper"]] = shown[["value", "lower", "upper"]].map("{:+.0%}".format)
    table["probability of a rise"] = shown["probability_of_rise"].map("{:.0%}".format)
    paragraph = (
        f"The yearly change in incidence from {first} to {last} is the median over all pairs of years, so one odd "
        "year does not decide it. These districts are the most likely to be rising. The table `trend` has every unit."
    )
    return Section("Trends", [paragraph], tables=[marked(table, worded=table.columns[2:])])


def _rules_section(rules: pd.DataFrame, totals: pd.DataFrame) -> Section:
    paragraphs = [
        "A district qualifies if it meets a rule in at least half of the replicates. The bounds are those of the "
        "totals over the replicates. Nothing here says how many cases an intervention would avert."
    ]
    tables = [marked(totals.copy(), worded=["metric"])]
    doubtful = rules[rules["probability"].between(0.2, 0.8, inclusive="neither")]
    if len(doubtful):
        paragraphs.append("The second table has the districts whose probability of qualifying is between 20% and 80%.")
        chances = doubtful["probability"].map("{:.0%}".format)
        shown = pd.DataFrame({"rule": doubtful["rule"], "district": doubtful["name"], "probability": chances})
        tables.append(marked(shown, worded=["probability"]))
    return Section("Interventions", paragraphs, tables=tables)
