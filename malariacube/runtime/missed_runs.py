"""Start a scheduled run that fell due while nothing was running.

Prefect's server makes a run at most 100 days ahead and never one in the past. If it is off from before then until
after the date, as a laptop may be, that run is never made.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import httpx
from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import DeploymentSchedule
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.server.schemas.schedules import SCHEDULE_TYPES
from pydantic import TypeAdapter

_CHECK_SECONDS = 600
_LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)


async def start_missed_run(
    deployment_name: str, announce: Callable[[str], None], now: datetime, since: datetime = _LONG_AGO
) -> None:
    """Start one run of `FLOW/DEPLOYMENT` if any date of its schedule between `since` and `now` has had none.

    Dates before the schedule was made or resumed do not count. Nor do those before the newest run, whatever its state.
    """
    async with get_client() as client:
        try:
            deployment = await client.read_deployment_by_name(deployment_name)
        except ObjectNotFound:
            return
        if deployment.paused:
            return
        since = max(since, await _newest_start(client, deployment, now))
        missed_dates = [date for schedule in deployment.schedules for date in await _first_due(schedule, since, now)]
        if missed_dates:
            due = min(missed_dates)
            await client.create_flow_run_from_deployment(
                deployment.id, tags=["missed"], idempotency_key=f"missed {due}"
            )
            announce(
                f"The run of {deployment.name} that was due at {due:%Y-%m-%d %H:%M %Z} was missed, and starts now."
            )


async def watch_for_missed_runs(deployment_name: str, announce: Callable[[str], None]) -> None:
    """Never returns. While this program lives, its machine may sleep through a date, or its server be off."""
    last_check = datetime.now(UTC)
    while True:
        await asyncio.sleep(_CHECK_SECONDS)
        now = datetime.now(UTC)
        with suppress(httpx.HTTPError):  # the next check then covers this one's time too
            await start_missed_run(deployment_name, announce, now, last_check)
            last_check = now


async def _newest_start(client: PrefectClient, deployment: DeploymentResponse, now: datetime) -> datetime:
    """When the newest run that is not in the future was to start."""
    runs = await client.read_flow_runs(
        deployment_filter=filters.DeploymentFilter(id=filters.DeploymentFilterId(any_=[deployment.id])),
        flow_run_filter=filters.FlowRunFilter(expected_start_time=filters.FlowRunFilterExpectedStartTime(before_=now)),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        limit=1,
    )
    return (runs and runs[0].expected_start_time) or _LONG_AGO


async def _first_due(schedule: DeploymentSchedule, since: datetime, now: datetime) -> list[datetime]:
    """The schedule's first date after `since`, as the server reckons it, if that has come."""
    if not schedule.active:
        return []
    start = max(since, schedule.updated or since) + timedelta(seconds=1)
    calendar = TypeAdapter(SCHEDULE_TYPES).validate_python(schedule.schedule.model_dump())
    return [date for date in await calendar.get_dates(n=1, start=start) if date <= now]
