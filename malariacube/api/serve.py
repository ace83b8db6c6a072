"""Deploy a run to Prefect, on a schedule and on demand, and carry out the flow runs that come."""

import asyncio
import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from malariacube.readers.settings import changes_of, settings_of
from malariacube.runtime.services import lasting_prefect_server, quieten_prefect, require_prefect
from malariacube.schemas.base import resolve
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.objects import PROTOCOL

if TYPE_CHECKING:
    from prefect.deployments.runner import RunnerDeployment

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
    """Register a yearly and an on-demand deployment of `run.toml`, and run them, one at a time, until stopped.

    The server is that of `PREFECT_API_URL`. Without one, a server with a password starts on loopback at `port`.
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

        from malariacube.flows.deployments import ASSIGNMENTS, CONFIG

        deployments = _deployments(name, cron, timezone)
        os.environ[CONFIG] = resolve(os.fspath(config))
        os.environ[ASSIGNMENTS] = json.dumps(changes_of(store, scheduler, overrides), default=os.fspath)
        if starts_server:
            announce(reach_prefect())
        require_prefect()
        # The schedule stays on when this program stops, so a run that fell due meanwhile starts on its return.
        runner = Runner(name=name, limit=1, pause_on_shutdown=False)
        for deployment in deployments:
            runner.add_deployment(deployment)
        announce(f"Serving {name}-yearly ({cron}, {timezone}) and {name}-rerun. Stop with Ctrl-C.")
        asyncio.run(runner.start())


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
