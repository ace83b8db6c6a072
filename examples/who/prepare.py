"""Write WHO's annexes, care-seeking figures and development indicators to `inputs/`, and say what was left out."""

import json
import logging
import os
import re
from functools import cache
from pathlib import Path

import pandas as pd
from country_converter import country_converter

HERE = Path(__file__).resolve().parent
NATIONAL = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data")) / "national"
KEYS = ["unit_id", "year"]
LABELS = {
    "Presumed and confirmed": "total_cases",
    "Confirmed": "confirmed",
    "Microscopy examined": "microscopy_examined",
    "Microscopy positive": "microscopy_positive",
    "Confirmed with microscopy": "microscopy_positive",
    "RDT examined": "rdt_examined",
    "RDT positive": "rdt_positive",
    "Confirmed with RDT": "rdt_positive",
    "Imported cases": "imported",
    "Reporting completeness (%)": "completeness",
}
SPECIES = {
    "Indigenous cases": "local",
    "No Pf": "pf",
    "Total P. falciparum": "pf",
    "No Pv": "pv",
    "Total P. vivax": "pv",
    "No Mixed": "mixed",
    "Total mixed cases": "mixed",
    "No Other": "other",
    "Total other species": "other",
    "Total other cases": "other",
}
BANK = {
    "ny.gdp.mktp.kd.zg": "gdp_growth",
    "sh.imm.idpt": "dpt",
    "sh.sta.anvc.zs": "prenatal_care",
    "se.prm.cmpt.zs": "primary_completion",
}
PARTS_OF_COUNTRIES = ("Mainland", "Zanzibar")  # the library would take Zanzibar for all Tanzania
# Under pandas 3 the library stumbles on a blank two-letter code in its own table, so the table is read here.
NAMES = pd.read_csv(country_converter.COUNTRY_DATA_FILE, sep="\t", keep_default_na=False, na_values={"obsolete": [""]})
CONVERTER = country_converter.CountryConverter(NAMES)
UNMATCHED: set[str] = set()
logging.getLogger("country_converter").setLevel(logging.ERROR)


@cache
def iso(name: str) -> str | None:
    """Footnote digits stick to names."""
    plain = re.sub(r"[\d,\s]+$", "", name).replace("’", "'")
    code = "" if any(part in plain for part in PARTS_OF_COUNTRIES) else CONVERTER.convert(plain, "regex", not_found="")
    if isinstance(code, str) and re.fullmatch("[A-Z]{3}", code):
        return code
    UNMATCHED.add(plain)
    return None


def annex(name: str) -> pd.DataFrame:
    table = pd.read_csv(NATIONAL / f"who_wmr/wmr{name}.csv", dtype=str)
    return table.assign(unit_id=table["Country/area"].map(iso, na_action="ignore")).dropna(subset="unit_id")


def by_year(name: str, labels: dict[str, str]) -> pd.DataFrame:
    table = annex(name)
    table["figure"] = table.iloc[:, 2].map(labels)
    rows = table.dropna(subset="figure").melt(["unit_id", "figure"], list(table.filter(regex=r"^\d{4}$")), "year")
    rows["value"] = pd.to_numeric(rows["value"].str.replace(r"[^\d.]", "", regex=True).replace("", None))
    wide = rows.astype({"year": int}).pivot(index=KEYS, columns="figure", values="value")
    return wide.reindex(columns=list(dict.fromkeys(labels.values())))


def edition(year: int) -> pd.DataFrame:
    """Mixed infections count as Pf. Where the indigenous total is given, the species' shares split it."""
    rows = by_year(f"{year}h_cases_by_confirmation", LABELS)
    species = by_year(f"{year}i_cases_by_species", SPECIES).reindex(rows.index)
    local = species.pop("local")
    typed = species.sum(axis=1).replace(0, float("nan"))
    rows["share_pf"] = species[["pf", "mixed"]].sum(axis=1) / typed
    rows["share_pv"] = species["pv"].fillna(0) / typed
    rows.loc[species[["pf", "pv"]].isna().all(axis=1), ["share_pf", "share_pv"]] = None
    for name in ("pf", "pv"):
        rows[f"confirmed_{name}"] = (local * rows[f"share_{name}"]).mask(local == 0, 0).round(1)
    rows["indigenous"] = rows["confirmed_pf"].notna().map({True: "yes", False: "no"})
    rows["completeness"] /= 100
    if (impossible := rows["completeness"].notna() & ~rows["completeness"].between(0, 1, "right")).any():
        print(f"{year} edition: completeness left blank, as 0 or over 100%, for {list(rows.index[impossible])}")
        rows.loc[impossible, "completeness"] = None
    return rows.assign(source=f"World Malaria Report {year}", published=year).reset_index()


def estimates() -> pd.DataFrame:
    table = annex("2024f_estimates")
    names = {
        "Year": "year",
        table.columns[3]: "population_at_risk",
        "Cases_Point": "who_cases",
        "Cases_Lower": "who_lower",
        "Cases_Upper": "who_upper",
    }
    return table.rename(columns=names)[["unit_id", *names.values()]].astype({"year": int, "who_cases": float})


def regions() -> pd.DataFrame:
    """WHO's regions. A country that has moved keeps its newest."""
    names = ["2024f_estimates", *(f"{year}h_cases_by_confirmation" for year in (2024, 2021, 2018))]
    table = pd.concat(map(annex, names)).drop_duplicates("unit_id")
    return pd.DataFrame({"unit_id": table["unit_id"], "region": table["WHO Region"].str.title()})


def bank(code: str) -> pd.DataFrame:
    table = pd.read_csv(NATIONAL / f"world_bank/{code}.csv")
    return table.rename(columns={"Country Code": "unit_id", "Year": "year", "Value": "value"})[[*KEYS, "value"]]


def counting_private_cases() -> pd.Series:
    """The countries whose figures for the public sector, a footnote says, include the private sector's cases."""
    table = annex("2024g_place_of_care")
    return table["unit_id"][table["Public sector Confirmed Footnote"].str.contains("private sector", na=False)]


def reports(countries: pd.DataFrame, who: pd.DataFrame) -> pd.DataFrame:
    rows = pd.concat(map(edition, (2018, 2021, 2024))).merge(countries)
    rows = rows.merge(who[[*KEYS, "population_at_risk"]], how="left")
    rows = rows.merge(bank("sp.pop.totl").rename(columns={"value": "population"}), how="left")
    at_risk = pd.to_numeric(rows.pop("population_at_risk")).replace(0, float("nan"))
    if len(lacking := rows.loc[at_risk.fillna(rows["population"]).isna(), "unit_id"].unique()):
        in_2018 = annex("2018f_estimates").astype({"Year": int}).set_index(["unit_id", "Year"])["Population at risk"]
        at_risk = at_risk.fillna(pd.to_numeric(rows.join(in_2018, on=KEYS)[in_2018.name]))
        print(f"The population of {', '.join(lacking)} is from the 2018 edition.")
    rows["population"] = at_risk.fillna(rows["population"])
    untyped = rows["share_pf"].isna().groupby(rows["unit_id"]).transform("all")
    print(f"With no species in any edition, cases are taken as Pf in {', '.join(rows['unit_id'][untyped].unique())}.")
    rows.loc[untyped, ["share_pf", "share_pv"]] = 1.0, 0.0
    # The annexes do not label the elimination phase. It is taken to be where WHO accepts the reports as they are,
    # giving its estimate no bounds, and there is under one case in 1,000 people.
    accepted = rows[KEYS].merge(who, how="left")
    eliminating = accepted["who_lower"].isna() & (accepted["who_cases"] < 1e-3 * rows["population"])
    rows["elimination"] = eliminating.map({True: "yes", False: "no"})
    rows["includes_private"] = rows["unit_id"].isin(counting_private_cases()).map({True: "yes", False: "no"})
    return rows.sort_values([*KEYS, "published"])


def indicators(countries: pd.DataFrame) -> pd.DataFrame:
    tables = [bank(code).assign(indicator=name) for code, name in BANK.items()]
    spending = {}
    for name in ("total_health_spending_percent_of_gdp", "government_share_of_total_health_spending_percent"):
        table = pd.read_csv(NATIONAL / f"gapminder/{name}.csv")
        spending[name] = table.assign(unit_id=table["geo"].str.upper(), year=table["time"]).set_index(KEYS)[name]
    total, government = spending.values()
    for name, values in (("health_spending", total), ("public_health_spending", total * government / 100)):
        tables.append(values.rename("value").reset_index().assign(indicator=name))
    table = pd.concat(tables)
    return table[table["unit_id"].isin(countries["unit_id"]) & (table["year"] >= 2000)]


def care_seeking(countries: pd.DataFrame) -> pd.DataFrame:
    """Household surveys, and for countries with none, the Malaria Atlas Project's modelled shares in three years."""
    table = pd.concat([annex("2024eb_fever_surveys"), annex("2021eb_fever_surveys")])
    table = table.assign(year=table["Survey"].str[:4].astype(int)).drop_duplicates(KEYS).reset_index(drop=True)

    def shares(sector: str) -> pd.DataFrame:
        text = table[f"Health sector where treatment was sought {sector}"]
        return text.str.extract(r"(\d+) \((\d+), (\d+)\)").astype(float) / 100

    public = shares("Public excluding community health workers").add(
        shares("Community health workers")[0].fillna(0), axis=0
    )
    anywhere = (1 - shares("No treatment seeking")[[0, 2, 1]]).set_axis([0, 1, 2], axis=1)
    surveys = table[KEYS].copy()
    for kind, bounds in (("public", public.clip(upper=anywhere)), ("any", anywhere)):
        surveys[[f"seek_{kind}", f"seek_{kind}_lower", f"seek_{kind}_upper"]] = bounds.round(4)
    modelled = []
    for country in json.loads((NATIONAL / "MAP_comm_historical.json").read_text()):
        for entry in country["commodityDemand"]:
            fevers, sought = (entry["breakdown"][key] for key in ("nTotalFeversUnder5", "nCareseekingUnder5"))
            if fevers and entry["year"] % 5 == 0 and country["countryIso3"] not in set(surveys["unit_id"]):
                shares_of = sought["pub"] / fevers, (sought["pub"] + sought["priv"]) / fevers
                modelled.append((country["countryIso3"], entry["year"], *shares_of))
    both = pd.concat([surveys, pd.DataFrame(modelled, columns=[*KEYS, "seek_public", "seek_any"])])
    return both[both["unit_id"].isin(countries["unit_id"])]


def write_care_seeking(inputs: Path, countries: pd.DataFrame) -> None:
    inputs.mkdir(exist_ok=True)
    countries.to_csv(inputs / "regions.csv", index=False)
    indicators(countries).to_csv(inputs / "indicators.csv", index=False)
    care_seeking(countries).to_csv(inputs / "care_seeking.csv", index=False)


def main() -> None:
    inputs = HERE / "inputs"
    countries = regions()
    who = estimates()
    write_care_seeking(inputs, countries)
    reports(countries, who).to_csv(inputs / "reports.csv", index=False)
    who.to_csv(inputs / "who_estimates.csv", index=False)
    print(f"Names that match no country, and are left out: {'; '.join(sorted(UNMATCHED))}")


if __name__ == "__main__":
    main()
