"""Publishers that are busy, broken, changed or out of reach."""

import json
import socket
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from pathlib import Path

import pytest

import malariacube
from malariacube import RunError
from malariacube.schemas import limits
from malariacube.schemas.sources import SCHEMES
from malariacube.sources import transfer
from malariacube.sources.publishers import PUBLISHERS
from support import cli
from support.publishers.server import Answer, StandIn, as_json
from support.sources import settings_naming

SOURCES = {
    "geoboundaries": "geoboundaries://MOZ/ADM0",
    "worldpop": "worldpop://MOZ/population",
    "who": "who://MOZ/deaths",
    "dhs": "dhs://MOZ/regions",
    "map": "map://MOZ/surveys",
    "worldclim": "worldclim://MOZ/rain",
    "chirps": "chirps://rain",
    "dhis2": "dhis2://units?level=2",
}
RAIN = SOURCES["worldclim"]
PAGE = b"<!DOCTYPE html><html><body>Down for maintenance</body></html>"


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(transfer, "PAUSES", (0, 0, 0))


def failure(config):
    with pytest.raises(RunError) as raised:
        malariacube.fetch(config)
    assert not (config.parent / "sources.lock").exists()
    return str(raised.value)


def cached(tmp_path, folder="files"):
    return [path for path in (tmp_path / ".downloads" / folder).rglob("*") if path.is_file() and path.suffix != ".lock"]


@pytest.mark.parametrize(
    ("meddle", "words"),
    [
        (lambda request, answer: Answer(b""), "sent an empty answer"),
        (lambda request, answer: Answer(PAGE), "sent a web page"),
        (lambda request, answer: as_json({"results": []}), "has changed the layout"),
        (lambda request, answer: Answer(answer.body, cut_at=len(answer.body) // 2), "broke off a download"),
        (lambda request, answer: Answer(status=503), "answered 503"),
    ],
)
def test_each_fault_names_its_source_and_says_how_to_do_without(publishers, tmp_path, meddle, words):
    for server in publishers.values():
        server.meddle = meddle
    lines = failure(settings_naming(tmp_path, *SOURCES.values())).splitlines()
    for (scheme, source), line in zip(SOURCES.items(), lines, strict=True):
        assert line.startswith(f"{source}: {PUBLISHERS[scheme].name} {words}")
        assert f"by hand. {PUBLISHERS[scheme].by_hand}" in line
    assert cached(tmp_path) == cached(tmp_path, "partial") == []


@pytest.mark.parametrize("scheme", ["worldclim", "who"])
def test_a_cut_that_no_length_betrays_is_found_in_the_contents(publishers, tmp_path, scheme):
    publishers[scheme].meddle = lambda request, answer: replace(answer, cut_at=-20, states_length=False)
    assert "broke off a download" in failure(settings_naming(tmp_path, SOURCES[scheme]))
    assert cached(tmp_path) == []


@pytest.mark.parametrize(
    "source", ["who://ISL/deaths", "worldpop://ISL/population", "dhs://MWI/regions", "map://ISL/surveys"]
)
def test_a_sound_answer_with_no_rows_is_an_error(publishers, tmp_path, source):
    assert "sent an empty answer" in failure(settings_naming(tmp_path, source))


@pytest.mark.parametrize(
    ("scheme", "field"),
    [("who", "NumericValue"), ("dhs", "DenominatorUnweighted"), ("map", "pf_pos"), ("geoboundaries", "shapeID")],
)
def test_a_renamed_field_is_named(publishers, tmp_path, scheme, field):
    publishers[scheme].meddle = lambda _, answer: replace(answer, body=answer.body.replace(field.encode(), b"other"))
    message = failure(settings_naming(tmp_path, SOURCES[scheme]))
    assert "has changed the layout" in message and field in message


def test_pages_that_run_short_or_in_a_circle_are_refused(publishers, tmp_path):
    def lose_rows(request, answer):
        return as_json(json.loads(answer.body) | {"Data": []}) if request.get("page") == "3" else None

    def point_back(request, answer):
        return as_json(json.loads(answer.body) | {"@odata.nextLink": publishers["who"].url + request.target})

    publishers["dhs"].meddle = lose_rows
    publishers["who"].meddle = point_back
    message = failure(settings_naming(tmp_path, SOURCES["dhs"], SOURCES["who"]))
    assert "sent 16 of its 33 records" in message and "pages that never end" in message


@pytest.mark.parametrize("as_date", [False, True])
def test_a_busy_publisher_is_left_alone_for_as_long_as_it_asks(publishers, tmp_path, as_date):
    server = publishers["worldclim"]

    def busy_once(request, answer):
        wait = format_datetime(datetime.now(UTC) + timedelta(seconds=2), usegmt=True) if as_date else "1"
        return Answer(status=429, headers={"Retry-After": wait}) if len(server.requests) == 1 else None

    server.meddle = busy_once
    malariacube.fetch(settings_naming(tmp_path, RAIN))
    assert server.requests[1].time - server.requests[0].time >= 1


def test_a_publisher_that_asks_for_an_hour_is_not_asked_again(publishers, tmp_path):
    publishers["who"].meddle = lambda *_: Answer(status=429, headers={"Retry-After": "3600"})
    assert "3,600 seconds" in failure(settings_naming(tmp_path, "who://MOZ/deaths", "who://MOZ/species"))
    assert len(publishers.requests) == 1


def test_a_line_that_keeps_dropping_still_brings_the_whole_file(publishers, tmp_path):
    server = publishers["worldclim"]
    wholes = []
    server.meddle = lambda request, answer: wholes.append(answer.body) or replace(answer, cut_at=70_000)
    fetched = malariacube.fetch(settings_naming(tmp_path, RAIN))
    assert Path(fetched.paths[RAIN]).read_bytes() == wholes[0]
    assert [request.headers["range"] for request in server.requests[1:3]] == ["bytes=70000-", "bytes=140000-"]


@pytest.mark.parametrize("has_changed", [False, True])
def test_a_later_fetch_resumes_unless_the_file_has_changed(publishers, tmp_path, monkeypatch, has_changed):
    server = publishers["worldclim"]
    server.meddle = lambda _, answer: replace(answer, cut_at=1000) if answer.status == 200 else Answer(status=503)
    config = settings_naming(tmp_path, RAIN)
    failure(config)
    assert cached(tmp_path) == []

    server.reset()
    if has_changed:
        monkeypatch.setitem(publishers.holdings.climate, "prec", 2 * publishers.holdings.climate["prec"])
    statuses = []
    server.meddle = lambda _, answer: statuses.append(answer.status)
    resumed = Path(malariacube.fetch(config).paths[RAIN]).read_bytes()
    assert statuses == [200 if has_changed else 206]
    monkeypatch.setenv("MALARIACUBE_DOWNLOADS", str(tmp_path / "another"))
    assert Path(malariacube.fetch(config).paths[RAIN]).read_bytes() == resumed


@pytest.mark.parametrize("states_length", [True, False])
def test_the_limits_of_size_apply(publishers, tmp_path, monkeypatch, states_length):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100_000)
    monkeypatch.setattr(limits, "TABLE_BYTES", 3000)
    for server in publishers.values():
        server.meddle = lambda _, answer: replace(answer, states_length=states_length)
    message = failure(settings_naming(tmp_path, RAIN, SOURCES["who"]))
    assert "limit of 100,000 bytes" in message and "pages pass the limit of 3,000 bytes" in message
    assert cached(tmp_path, "partial") == []


def test_proxies_are_honoured(publishers, tmp_path, monkeypatch):
    proxy = StandIn()
    proxy.answer = lambda request: (
        publishers["worldclim"].answer(request) if request.method == "GET" else Answer(b"", 403)
    )
    for name in ("no_proxy", "NO_PROXY", "http_proxy", "https_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HTTP_PROXY", proxy.url)
    monkeypatch.setenv("HTTPS_PROXY", proxy.url)
    monkeypatch.setenv("MALARIACUBE_WORLDCLIM_URL", "http://127.0.0.1:9")
    monkeypatch.setenv("MALARIACUBE_WHO_URL", "https://127.0.0.1:9")
    try:
        assert "cannot be reached" in failure(settings_naming(tmp_path, SOURCES["who"]))
        malariacube.fetch(settings_naming(tmp_path, RAIN))
    finally:
        proxy.stop()
    assert [request.method for request in proxy.requests] == ["CONNECT", "GET"]
    assert proxy.requests[1].target.startswith("http://127.0.0.1:9/climate")


def test_with_every_publisher_shut_the_command_fails_in_words(tmp_path, monkeypatch):
    monkeypatch.setenv("MALARIACUBE_DOWNLOADS", str(tmp_path / ".downloads"))
    config = malariacube.init(tmp_path / "moz", country="MOZ")
    result = cli("fetch", config)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert result.stderr.count("cannot be reached at http://127.0.0.1:9") == 12
    assert list(config.parent.iterdir()) == [config]
    assert cached(tmp_path, "") == []


def test_silent_publishers_are_each_tried_once_and_all_at_once(tmp_path, monkeypatch):
    monkeypatch.setenv("MALARIACUBE_DOWNLOADS", str(tmp_path / ".downloads"))
    with socket.create_server(("127.0.0.1", 0), backlog=32) as silent:
        for scheme in SCHEMES:
            monkeypatch.setenv(f"MALARIACUBE_{scheme.upper()}_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        config = settings_naming(tmp_path, *SOURCES.values(), "who://MOZ/species", sources={"timeout": 2})
        start = time.monotonic()
        assert failure(config).count("timed out") == len(SCHEMES) + 1
        assert time.monotonic() - start < 2 * len(SCHEMES), "they would take this long in turn"


def test_the_probe_tells_sound_publishers_from_changed_ones(publishers, tmp_path):
    assert set(malariacube.probe_sources().values()) == {""}
    assert cached(tmp_path, "") == []
    for server in publishers.values():
        server.meddle = lambda *_: as_json({"results": []})
    faults = malariacube.probe_sources()
    assert len(faults) == len(SCHEMES) and all("has changed the layout" in fault for fault in faults.values())
    assert list(malariacube.probe_sources(settings_naming(tmp_path, RAIN))) == ["WorldClim"]
