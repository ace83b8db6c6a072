"""A private Prefect server schedules nothing, so every date passes as it does while a whole server is off."""

import asyncio
import os
import time
from datetime import UTC, datetime, timedelta

import pytest

import malariacube
from malariacube.runtime.services import prefect_server
from support.project import Project

EVERY_SECOND = "* * * * * *"


@pytest.fixture(scope="module")
def client():
    with prefect_server() as reach:
        from prefect import get_client

        reach()
        with get_client(sync_client=True) as client:
            yield client


@pytest.fixture
def name(request):
    return request.node.name.replace("_", "-")


@pytest.fixture
def serve(client, name, tmp_path, monkeypatch):
    """Serves without carrying out any run, and gives what it said of missed ones."""
    from prefect.runner import Runner

    monkeypatch.setattr(os, "environ", os.environ | {"PREFECT_API_URL": str(client.api_url)})
    config = Project(tmp_path).write()

    def briefly(until_one_is_missed=False, **options):
        said = []

        async def wait(runner):
            async with asyncio.timeout(60):
                while until_one_is_missed and "was missed" not in said[-1]:
                    await asyncio.sleep(0.05)

        monkeypatch.setattr(Runner, "start", wait)
        malariacube.serve(config, overrides={"name": name}, announce=said.append, **options)
        return [line for line in said if "was missed" in line]

    return briefly


def deployment(client, name):
    return client.read_deployment_by_name(f"malariacube-yearly/{name}-yearly")


def runs(client, name):
    deployment_id = deployment(client, name).id
    return [run for run in client.read_flow_runs() if run.deployment_id == deployment_id]


def test_dates_that_passed_while_all_was_off_give_one_run(client, name, serve):
    assert serve(cron=EVERY_SECOND) == []
    time.sleep(2.5)
    assert len(serve()) == 1
    assert [run.state_name for run in runs(client, name)] == ["Scheduled"]
    assert serve() == []
    assert len(runs(client, name)) == 1


def test_a_date_that_passes_while_the_machine_sleeps_gives_a_run(client, name, serve, monkeypatch):
    from malariacube.runtime import missed_runs

    monkeypatch.setattr(missed_runs, "_CHECK_SECONDS", 1.0)
    serve(until_one_is_missed=True, cron=EVERY_SECOND)
    assert len(runs(client, name)) == 1


def test_julys_run_starts_in_august_unless_it_was_made_or_paused(client, name, serve):
    from prefect.states import Scheduled

    from malariacube.runtime.missed_runs import start_missed_run

    def said_at(now):
        said = []
        asyncio.run(start_missed_run(f"malariacube-yearly/{name}-yearly", said.append, now))
        return "".join(said)

    serve(timezone="Africa/Nairobi")
    now = datetime.now(UTC)
    julys = (datetime(year, 6, 30, 23, tzinfo=UTC) for year in (now.year, now.year + 1))
    july = next(date for date in julys if date > now)
    august = july + timedelta(days=40)
    assert said_at(july - timedelta(minutes=1)) == ""

    yearly = deployment(client, name)
    made = client.create_flow_run_from_deployment(yearly.id, state=Scheduled(scheduled_time=july))
    assert said_at(august) == ""
    client.delete_flow_run(made.id)

    client.update_deployment_schedule(yearly.id, yearly.schedules[0].id, active=False)
    assert said_at(august) == ""
    client.update_deployment_schedule(yearly.id, yearly.schedules[0].id, active=True)

    assert f"due at {july.year}-07-01 02:00 EAT" in said_at(august)
    said_at(august)
    assert len(runs(client, name)) == 1
