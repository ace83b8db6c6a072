"""Write a known table of cases in a random layout, format, encoding and spelling."""

import csv
import io
import json
from datetime import date

from support.tables import ods, xls, xlsx

_UNITS = ["Ségou", "Côte Est", "D'Arcy, North", "007", "NA", "São Tomé", "Mars", "Tota"]
_SPECIES = [("pf", "pv"), ("P. falciparum", "P. vivax"), ("P.f.", "P.v."), ("FALCIPARUM", "Vivax")]
_MONTHS = [
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Janeiro Fevereiro Março Abril Maio Junho Julho Agosto Setembro Outubro Novembro Dezembro",
    "ENE FEB MAR ABR MAY JUN JUL AGO SEP OCT NOV DIC",
]


def random_table(rng):
    """The true counts, the file's content, the settings, and whether a period was left out on purpose."""
    units, years = (
        rng.sample(_UNITS, rng.randint(1, 3)),
        range(first := rng.randint(2008, 2022), first + rng.randint(1, 2)),
    )
    names = dict(list(zip(("pf", "pv"), rng.choice(_SPECIES), strict=True))[: rng.randint(1, 2)])
    label, largest = _period_labels(rng), rng.choice([9, 999, 30_000, 2_000_000])
    periods = [(year, text) for year in years for text in label(year)]
    counts = {(unit, *period, s): rng.randint(0, largest) for unit in units for period in periods for s in names}
    truth = {}
    for (unit, year, _, species), count in counts.items():
        truth[unit, year, species] = truth.get((unit, year, species), 0) + count
    if cut := len(periods) > len(years) and rng.random() < 0.15:
        periods.pop(rng.randrange(len(periods)))

    kind = rng.choice(["text"] * 5 + ["xlsx", "xls", "ods"])
    mark = rng.choice(["", "", ",", ".", " ", "\xa0", "'"])

    def count(*key):
        return counts[key] if kind != "text" and not mark else f"{counts[key]:,}".replace(",", mark)

    header, body = rng.choice([_long, _periods_across, _species_across, _two_rows])(rng, units, periods, names, count)
    rng.shuffle(body)
    options = {"columns": {"unit_id": "District"}}
    if len(header) == 1 and rng.random() < 0.1:
        return truth, json.dumps([dict(zip(header[0], row, strict=True)) for row in body]), options, cut
    return truth, _saved(rng, _dressed(rng, header, body), kind), options, cut


def _period_labels(rng):
    months = rng.choice(_MONTHS).split()
    month = rng.choice(["{y}-{n:02}", "{y}{n:02}", "{m} {y}", "{y} {m}", "{m}-{y}", "{n}/{y}", "{y}-{n:02}-15"])
    quarter, week = rng.choice(["{y}Q{n}", "Q{n} {y}", "T{n}-{y}", "{y}-Q{n}"]), rng.choice(["{y}W{n}", "W{n:02} {y}"])
    year = rng.choice(["{}", "{}", "{}*", "{} (provisional)"])
    return rng.choice(
        [
            lambda y: [year.format(y)],
            lambda y: [year.format(y)],
            lambda y: [f"{y}S1", f"{y}S2"],
            lambda y: [quarter.format(y=y, n=n) for n in range(1, 5)],
            lambda y: [month.format(y=y, n=n, m=name) for n, name in enumerate(months, 1)],
            lambda y: [month.format(y=y, n=n, m=name) for n, name in enumerate(months, 1)],
            lambda y: [week.format(y=y, n=n) for n in range(1, date(y, 12, 28).isocalendar().week + 1)],
        ]
    )


def _long(rng, units, periods, names, count):
    header = ["District", "Year", rng.choice(["Period", "periodid", "Période"]), "Species", "Cases", "Deaths"]
    rows = [[u, *period, names[s], count(u, *period, s), 1] for u in units for period in periods for s in names]
    order = rng.sample([column for column in range(6) if column != 1 or rng.random() < 0.5], 5)
    order = list(dict.fromkeys([*order, 0, 2, 3, 4]))
    return [[header[column] for column in order]], [[row[column] for column in order] for row in rows]


def _periods_across(rng, units, periods, names, count):
    form = rng.choice(["{}", "Cases {}", "{} cases", "Malaria confirmed {}"])
    rows = [[u, names[s], *(count(u, *period, s) for period in periods)] for u in units for s in names]
    return [["District", "Species", *(form.format(text) for _, text in periods)]], rows


def _species_across(rng, units, periods, names, count):
    rows = [[u, period[1], *(count(u, *period, s) for s in names)] for u in units for period in periods]
    return [["District", rng.choice(["Period", "Year"]), *names.values()]], rows


def _two_rows(rng, units, periods, names, count):
    repeats, labelled_above = rng.random() < 0.5, rng.random() < 0.5
    upper = [text if repeats or s == "pf" else "" for _, text in periods for s in names]
    header = [
        ["District" * labelled_above, *upper],
        ["District" * (not labelled_above), *[*names.values()] * len(periods)],
    ]
    return header, [[u, *(count(u, *period, s) for period in periods for s in names)] for u in units]


def _dressed(rng, header, body):
    width = len(header[0])
    title = [["Malaria cases, by district"], []] * (rng.random() < 0.3)
    tags = [["#adm2+name", *["#affected"] * (width - 1)]] * (rng.random() < 0.15)
    total = [["TOTAL" if "District" in column else cell for cell, *column in zip(body[0], *header, strict=True)]]
    notes = [[], ["Source: the national programme"]] * (rng.random() < 0.3)
    return [*title, *header, *tags, *body, *total * (rng.random() < 0.3), *notes]


def _saved(rng, rows, kind):
    if kind != "text":
        return {"xlsx": xlsx, "xls": xls, "ods": ods}[kind](rows)
    text, quoting = io.StringIO(), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    line_end = rng.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=rng.choice(",,;\t|"), quoting=quoting, lineterminator=line_end).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
