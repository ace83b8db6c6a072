"""The functions and commands that work on a table alone."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from malariacube import InputError, correlate, score_deaths, severe
from support import cli
from support.burden import synthetic_countries

COLUMNS = ["unit_id", "population", "deaths_reported", "severe_modelled", "severe_admitted", "fatality_inpatient"]
ROWS = [
    ("=a", 2e6, 50, 400, 100, 0.08),
    ("007", 1e6, 20, 300, 50, 0.1),
    ("c", 1e5, 1, 100, 30, 0.08),
    ("d", 1e6, 9, 90, 0, 0.1),
]


def written(tmp_path, table):
    table.to_csv(tmp_path / "in.csv", index=False)
    return tmp_path / "in.csv"


def implied_fatality(row):
    """Table S3 omits Qh, so it is solved from equation 12. Where every case is admitted, that cannot be done."""

    def gap(q):
        return (
            row.admitted_severe
            + (row.deaths_reported - q * row.admitted_severe) * (1 + 1.09 * q) / (2.09 * q)
            - row.severe_da
        )

    return brentq(gap, 1e-3, 0.9)


def test_both_death_columns_of_camponovos_table_s3(data, tmp_path):
    paper = pd.read_csv(data / "reference/camponovo_table_s3.csv")
    given = [paper["country"], 1, paper["deaths_reported"], paper["severe_pb"], paper["admitted_severe"]]
    table = pd.DataFrame(dict(zip(COLUMNS, [*given, list(map(implied_fatality, paper.itertuples()))], strict=True)))
    found = severe(written(tmp_path, table), scale=1).table
    met = np.all(
        [(found[c] - paper[c]).abs() <= np.maximum(0.015 * paper[c], 0.1) for c in ("deaths_pb", "deaths_da")], 0
    )
    assert set(paper["country"][~met]) == {"Botswana", "Liberia", "Namibia"}


def test_korenromps_table_a9_from_table_a8(data):
    indicators = ["admissions_pct", "hospital_deaths_pct", "outpatient_pct", "notification_rate"]
    found = correlate(
        data / "reference/korenromp_table_a8.csv", ["incidence_all", "incidence_pf", "notification_rate"], indicators
    )
    printed = [[0.12, 0.15, 0.23, 0.03], [0.12, 0.16, 0.27, 0.05], [0.17, 0.11, 0.17, 1]]
    np.testing.assert_allclose(found["r2"].to_numpy().reshape(4, 3).T, printed, atol=0.01)
    assert (found["pairs"][::3] - 2).tolist() == [27, 30, 26, 32]


def test_the_command_keeps_the_rows_and_names_excess_inpatient_deaths(tmp_path):
    table = pd.DataFrame(ROWS, columns=COLUMNS).assign(dtp3=[0.8, 0.7, 0.99, 0.3])
    out, varied = tmp_path / "out.csv", tmp_path / "phi.csv"
    process = cli("severe", written(tmp_path, table), "--out", out, "--correlate", "dtp3", "--sensitivity", varied)
    assert process.returncode == 0, process.stderr
    found = pd.read_csv(out)
    assert found["unit_id"].tolist() == ["'=a", "007", "c", "d"]
    assert found["population"] @ found["deaths_pb"] == pytest.approx(table["population"] @ table["deaths_reported"])
    assert "(unit c): in-patient deaths, 2.4 per 100,000, exceed all deaths" in process.stderr
    assert found.loc[2, ["severe_da", "admitted_share_da", "avertable_da"]].tolist() == [30, 1, 0]
    assert f"{found['admitted_share_da'].corr(table['dtp3']):.4g}" in process.stdout
    assert pd.read_csv(varied)["odds_ratio"].unique().tolist() == [1.31, 2.09, 7.63]


def test_inpatient_deaths_stand_in_for_admissions(tmp_path):
    table = pd.DataFrame(ROWS, columns=COLUMNS)
    direct = severe(written(tmp_path, table), scale=0.9).table
    table["deaths_inpatient"] = table.pop("severe_admitted") * table["fatality_inpatient"]
    np.testing.assert_allclose(severe(written(tmp_path, table), scale=0.9).table["deaths_da"], direct["deaths_da"])
    np.testing.assert_allclose(direct["severe_pb"], 0.9 * table["severe_modelled"])


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"fatality_inpatient": 8}, {}, r"unit c.*`fatality_inpatient` is 8"),
        ({"severe_admitted": None}, {}, r"unit c.*does not say how many are admitted"),
        ({"unit_id": "a"}, {}, "duplicate rows for unit a"),
        ({"deaths_reported": 0}, {}, "no deaths"),
        ({}, {"scale": -1}, "scale"),
        ({}, {"correlate": ["dtp3"]}, "has no column dtp3"),
    ],
)
def test_bad_input_is_named(tmp_path, change, options, words):
    with pytest.raises(InputError, match=words):
        severe(written(tmp_path, pd.DataFrame(ROWS, columns=COLUMNS).assign(**change)), **options)


@pytest.mark.parametrize("informative", [True, False])
@pytest.mark.parametrize("preset", ["calibrated", "published"])
def test_the_ensemble_beats_a_constant_only_where_covariates_matter(tmp_path, preset, informative):
    rng = np.random.default_rng(3)
    table = synthetic_countries(rng)
    if not informative:
        table["drug_access"] = np.repeat(rng.uniform(size=30), 3)
    ensemble, constant, _ = score_deaths(written(tmp_path, table), preset=preset).scores["log_error"]
    assert ensemble < 0.3 * constant if informative else ensemble > 0.9 * constant
