"""Deploy a run to Prefect, on a schedule and on demand, and carry out the flow runs that come."""

import asyncio
import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from malariacube.readers.settings import changes_of, settings_of
from malariacube.runtime.services import lasting_prefect_server, quieten_prefect, require_prefect
from malariacube.schemas.base import resolve
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.objects import PROTOCOL

if TYPE_CHECKING:
    from prefect.deployments.runner import RunnerDeployment
    from prefect.runner import Runner

YEARLY_CRON = "0 2 1 7 *"
"""At 02:00 on 1 July."""


def serve(
    config: str | os.PathLike[str],
    *,
    store: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    cron: str = YEARLY_CRON,
    timezone: str = "UTC",
    port: int = 4200,
    announce: Callable[[str], None] = print,
) -> None:
    """Register a yearly and an on-demand deployment of a run, and carry out their runs, one at a time, until stopped.

    A scheduled run that fell due while this program or the server was off starts at once.

    Args:
        config: The path of `run.toml`, which each run reads afresh.
        store: A folder or `s3://bucket/prefix`, in place of the settings' store.
        scheduler: The address of a Dask scheduler; by default, a local cluster starts.
        overrides: Settings to change in every run, by dotted name. They cannot hold DataFrames or arrays.
        cron: When the yearly run starts, as five cron fields.
        timezone: The time zone of `cron`, such as `Africa/Nairobi`.
        port: The loopback port of the Prefect server that starts, with a password, if `PREFECT_API_URL` names none.
        announce: What is told where the UI is, and what is being served.

    Example:
        >>> malariacube.serve("run.toml", cron="0 6 1 3 *", timezone="Africa/Nairobi")  # doctest: +SKIP
    """
    settings = settings_of(config, store, scheduler, overrides)
    if f"{PROTOCOL}://" in settings.model_dump_json():
        cause = "hold an object, which the scheduled runs cannot see, as each is a program of its own"
        raise InputError(Problem("overrides", cause, "Save it to a file, and give the file's path"))
    name = re.sub(r"\W+", "-", settings.name.lower()).strip("-") or "run"
    with ExitStack() as stack:
        quieten_prefect(console="INFO")
        if starts_server := not os.environ.get("PREFECT_API_URL"):
            reach_prefect = stack.enter_context(lasting_prefect_server(port))
        from prefect.runner import Runner

        from malariacube.flows.deployments import ASSIGNMENTS, CONFIG, yearly
        from malariacube.runtime.missed_runs import start_missed_run

        deployments = _deployments(name, cron, timezone)
        os.environ[CONFIG] = resolve(os.fspath(config))
        os.environ[ASSIGNMENTS] = json.dumps(changes_of(store, scheduler, overrides), default=os.fspath)
        if starts_server:
            announce(reach_prefect())
        require_prefect()
        # The schedule stays on when this program stops. Registering makes it anew, so it is looked at before that.
        scheduled_name = f"{yearly.name}/{name}-yearly"
        asyncio.run(start_missed_run(scheduled_name, announce, datetime.now(UTC)))
        runner = Runner(name=name, limit=1, pause_on_shutdown=False)
        for deployment in deployments:
            runner.add_deployment(deployment)
        announce(f"Serving {name}-yearly ({cron}, {timezone}) and {name}-rerun. Stop with Ctrl-C.")
        asyncio.run(_carry_out_runs(runner, scheduled_name, announce))


async def _carry_out_runs(runner: "Runner", scheduled_name: str, announce: Callable[[str], None]) -> None:
    from malariacube.runtime.missed_runs import watch_for_missed_runs

    watch = asyncio.create_task(watch_for_missed_runs(scheduled_name, announce))
    try:
        await runner.start()
    finally:
        watch.cancel()


def _deployments(name: str, cron: str, timezone: str) -> list["RunnerDeployment"]:
    from prefect.deployments.runner import RunnerDeployment
    from prefect.schedules import Cron
    from prefect.types.entrypoint import EntrypointType

    from malariacube.flows.deployments import rerun, yearly

    module = EntrypointType.MODULE_PATH
    try:
        schedule = Cron(cron, timezone=timezone)
        scheduled = RunnerDeployment.from_flow(yearly, f"{name}-yearly", schedule=schedule, entrypoint_type=module)
    except ValueError as error:
        remedy = f'Give five cron fields, such as "{YEARLY_CRON}", and a time zone such as Africa/Nairobi'
        raise InputError(Problem(f"schedule {cron!r} in {timezone}", "is not valid", remedy)) from error
    on_demand = RunnerDeployment.from_flow(rerun, f"{name}-rerun", entrypoint_type=module)
    return [scheduled, on_demand]
