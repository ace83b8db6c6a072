"""A programme's own DHIS2, in and out."""

import datetime
import json
import logging
from pathlib import Path

import pandas as pd
import pytest

import malariacube
from malariacube import InputError, RunError
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings
from malariacube.schemas.report_tables import REPORTS
from support import cli, metric, run_inline
from support.publishers import Dhis2
from support.publishers.server import Answer, StandIn
from support.sources import QUICK, settings_naming

CASES = f"dhis2://analytics?level=3&cases={Dhis2.CASES}"
GORONGOSA = "B9NS6Ost0ca"


def reported(publishers, years):
    months = publishers.holdings.months
    return months[months["orgunitid"].isin(publishers["dhis2"].units) & (months["time"] // 100).isin(years)]


def forecasts(release):
    return release.table("months").query("status == 'forecast'")


def fetched_table(tmp_path, source, **blocks):
    return pd.read_csv(malariacube.fetch(settings_naming(tmp_path, source, **blocks)).paths[source])


@pytest.fixture(scope="module")
def release(_stand_ins, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dhis2")
    blocks = {
        "years": [2019, 2019],
        "units": [{"path": "dhis2://units?level=3"}],
        "cases": {"path": CASES, "constants": {"species": "pf"}, "missing_months": "model"},
        "months": {"horizon": 2},
        "population": {"path": "worldpop://MOZ/population"},
    }
    _stand_ins.reset()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (_stand_ins.environment | {"MALARIACUBE_DOWNLOADS": str(folder / "downloads")}).items():
            patch.setenv(name, value)
        return run_inline(settings_naming(folder, "worldclim://MOZ/rain", **blocks), QUICK)


@pytest.fixture
def exported(release, tmp_path):
    return malariacube.export(release, tmp_path / "estimates.json", metrics=["cases", "incidence"])[0]


def test_a_run_takes_its_counts_outlines_and_hierarchy_from_the_server(publishers, release):
    assert malariacube.verify(release.url) == []
    months = reported(publishers, [2019])
    assert metric(release, "cases").loc[GORONGOSA, "value"] == pytest.approx(
        months.loc[months["orgunitid"] == GORONGOSA, "disease_cases"].sum(), rel=1e-5
    )
    units = release.boundaries.set_index("unit_id")
    assert units["level"].value_counts().sort_index().tolist() == [1, 11, 159]
    assert units.loc[units.loc[GORONGOSA, "parent_id"], "name"] == "Sofala"


def test_the_token_is_in_no_file_of_the_project_cache_or_store(release):
    files = [path for path in Path(release.url).parents[2].rglob("*") if path.is_file()]
    assert {"sources.lock", "manifest.json", "analytics.json"} <= {path.name for path in files}
    assert not any(Dhis2.TOKEN.encode() in path.read_bytes() for path in files)


def test_requests_stay_under_the_servers_limit_and_lose_nothing(publishers, tmp_path):
    publishers["dhis2"].most_rows = 1000
    table = fetched_table(tmp_path, f"{CASES},{Dhis2.UNDER_FIVE}")
    cases = reported(publishers, [2018, 2019])["disease_cases"]
    assert table["cases"].sum() == cases.sum() + (cases // 3).sum()
    assert len(table) == (cases > 0).sum()
    assert sum("analytics" in request.path for request in publishers.requests) == 8


def test_reporting_rates_become_completeness(publishers, tmp_path):
    source = f"dhis2://analytics?level=3&confirmed={Dhis2.CASES}&completeness={Dhis2.FORM}"
    fetched = malariacube.fetch(settings_naming(tmp_path, years=[2021, 2021], reports={"path": source}))
    table = read_table(fetched.settings.reports, REPORTS, Findings()).set_index("unit_id")
    share_of_months = reported(publishers, [2021]).groupby("orgunitid").size() / 12
    assert share_of_months.min() < 1
    assert table["completeness"].to_dict() == pytest.approx(share_of_months[table.index].to_dict())


def test_one_province_and_no_period_that_has_not_ended(publishers, tmp_path):
    today = datetime.date.today()
    table = fetched_table(tmp_path, f"{CASES}&within=ProvincMZ11&period=year&years=2019-{today.year}")
    parents = {publishers["dhis2"].units[unit]["parent"]["id"] for unit in table["unit_id"]}
    assert parents == {"ProvincMZ11"}
    assert not any(f"pe:{today.year}" in request.target for request in publishers.requests)


def test_a_rerun_asks_for_the_periods_of_the_locks_day(publishers, tmp_path):
    assert fetched_table(tmp_path, CASES)["period"].max() == 201912
    lock = tmp_path / "sources.lock"
    lock.write_text(lock.read_text().replace(str(datetime.date.today()), "2019-07-15"))
    assert fetched_table(tmp_path, CASES)["period"].max() == 201906


def test_an_element_with_no_value_is_an_error(publishers, tmp_path):
    with pytest.raises(RunError, match="no value of DiarrhoeaAl"):
        fetched_table(tmp_path, f"{CASES},DiarrhoeaAl")


def test_projects_do_not_share_a_servers_answers(publishers, tmp_path):
    fetched_table(tmp_path / "first", CASES)
    asked = len(publishers.requests)
    fetched_table(tmp_path / "first", CASES)
    fetched_table(tmp_path / "second", CASES)
    assert len(publishers.requests) == 2 * asked


def test_the_token_does_not_follow_a_redirect_or_go_to_a_publisher(publishers, tmp_path):
    elsewhere = StandIn()
    elsewhere.answer = lambda request: Answer(b"<html>Sign in</html>")
    publishers["dhis2"].meddle = lambda *_: Answer(status=302, headers={"Location": f"{elsewhere.url}/login"})
    try:
        with pytest.raises(RunError, match="sent a web page.*MALARIACUBE_DHIS2_TOKEN"):
            malariacube.fetch(settings_naming(tmp_path, CASES, "who://MOZ/deaths"))
    finally:
        elsewhere.stop()
    others = elsewhere.requests + publishers["who"].requests
    assert len(others) == 4 and not any("authorization" in request.headers for request in others)


@pytest.mark.parametrize("token", ["d2p_expired", "d2p_expired\nand more"])
def test_a_wrong_token_is_in_no_message_or_log(publishers, tmp_path, monkeypatch, caplog, token):
    monkeypatch.setenv("MALARIACUBE_DHIS2_TOKEN", token)
    with caplog.at_level(logging.DEBUG), pytest.raises((RunError, InputError), match="DHIS2_TOKEN") as raised:
        fetched_table(tmp_path, CASES)
    assert "d2p_expired" not in f"{raised.value} {caplog.text}"


def test_data_are_found_by_name(publishers):
    assert malariacube.find_in_dhis2("MALARIA")["id"].tolist() == [Dhis2.UNDER_FIVE, Dhis2.CASES, Dhis2.FORM]


def test_a_dry_run_stores_nothing(publishers, exported):
    outcome = malariacube.send_to_dhis2(exported)
    assert (outcome.committed, outcome.conflicts, outcome.new_data_elements) == (False, [], 9)
    assert not publishers["dhis2"].imported and len(publishers["dhis2"].metadata["dataElements"]) == 3


def test_an_export_is_read_back_unchanged(publishers, release, exported, tmp_path):
    outcome = malariacube.send_to_dhis2(exported, commit=True)
    assert outcome.committed and outcome.counts["imported"] == 171 * 6 + 3 * len(forecasts(release))
    sendings = [request.get("dryRun") for request in publishers.requests if "dataValueSets" in request.path]
    assert sendings == ["true", "false"]

    ids = {element.get("code"): uid for uid, element in publishers["dhis2"].metadata["dataElements"].items()}
    for name in ("cases", "incidence"):
        columns = (f"cases{end}={ids[f'MALARIACUBE_PF_{name}{end}'.upper()]}" for end in ("", "_lower", "_upper"))
        source = f"dhis2://analytics?level=3&period=year&years=2019-2019&{'&'.join(columns)}"
        path = malariacube.fetch(settings_naming(tmp_path, source)).paths[source]
        back = pd.read_csv(path, float_precision="round_trip").set_index("unit_id").drop(columns="year")
        published = metric(release, name, level=3).loc[back.index, ["value", "lower", "upper"]]
        assert len(back) == 159 and (back.to_numpy() == published.to_numpy()).all()

    source = f"dhis2://analytics?level=3&years=2020-2020&cases={ids['MALARIACUBE_PF_CASES_FORECAST']}"
    path = malariacube.fetch(settings_naming(tmp_path, source)).paths[source]
    back = pd.read_csv(path, float_precision="round_trip")
    published = forecasts(release).query("level == 3").sort_values(["unit_id", "month"])
    assert set(back["period"]) == {202001, 202002} and back["cases"].tolist() == published["value"].tolist()


def test_conflicts_are_reported_and_stop_the_import(publishers, exported):
    publishers["dhis2"].locked_periods = {"2019"}
    result = cli("dhis2-send", exported, "--commit")
    assert result.returncode == 1 and "no value was stored" in result.stderr and "already approved" in result.stderr
    assert not publishers["dhis2"].imported


def test_units_that_the_server_lacks_stop_even_the_metadata(publishers, exported):
    Path(exported).write_text(Path(exported).read_text().replace(GORONGOSA, "NoSuchUnit0"))
    outcome = malariacube.send_to_dhis2(exported, commit=True)
    assert outcome.conflicts == ["NoSuchUnit0: no organisation unit has this id"]
    assert len(publishers["dhis2"].metadata["dataElements"]) == 3


def test_a_later_export_keeps_what_the_servers_managers_changed(publishers, release, exported, tmp_path):
    malariacube.send_to_dhis2(exported, commit=True)
    metadata = publishers["dhis2"].metadata
    for item in (*metadata["dataElements"].values(), *metadata["dataSets"].values()):
        item["name"] = "Renamed"
    later, _ = malariacube.export(release, tmp_path / "later.json", metrics=["cases", "population"], levels=[2])
    assert malariacube.send_to_dhis2(later, commit=True).counts["updated"] == 3 * (
        11 + len(forecasts(release).query("level == 2"))
    )
    [data_set] = (one for one in metadata["dataSets"].values() if one.get("periodType") == "Yearly")
    assert (data_set["name"], len(data_set["dataSetElements"]), len(data_set["organisationUnits"])) == (
        "Renamed",
        7,
        171,
    )
    assert sum(element["name"] != "Renamed" for element in metadata["dataElements"].values()) == 1


def test_only_counts_add_up_and_never_over_places(release, tmp_path):
    _, metadata = malariacube.export(release, tmp_path / "all.json")
    elements = json.loads(Path(metadata).read_text(encoding="utf-8"))["dataElements"]
    assert [element["code"] for element in elements if element["aggregationType"] == "SUM"] == [
        "MALARIACUBE_PF_CASES",
        "MALARIACUBE_PF_CASES_FORECAST",
    ]
    assert all({1, 2, 3} <= set(element["aggregationLevels"]) for element in elements)
    assert len({element["name"] for element in elements}) == len(elements)
