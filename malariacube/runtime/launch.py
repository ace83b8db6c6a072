"""Run any work as a Prefect flow over a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from malariacube.runtime.services import dask_cluster, prefect_server
from malariacube.schemas.cluster import ClusterSettings
from malariacube.schemas.errors import RunError
from malariacube.store.patience import patiently

if TYPE_CHECKING:
    from malariacube.runtime.run import Observer, Run
    from malariacube.runtime.stage import Ending

Result = TypeVar("Result")


def _task(name: str, work: Callable[[], Any]) -> Any:
    """Prefect shows the stage. Checkpoints, not Prefect, keep its results."""
    from prefect import task
    from prefect.cache_policies import NO_CACHE

    return task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)(work)


def as_task(name: str, work: Callable[[], Result]) -> Result:
    return _task(name, lambda: patiently(work))()


@contextmanager
def stages_as_tasks(run: "Run") -> Iterator[None]:
    """Each stage is a Prefect task that lasts from its first job to its last, and so may overlap others."""
    endings: list[Future[None]] = []
    task_runs = []

    def end(ending: Future[None], error: BaseException | None) -> None:
        if error is None:
            ending.set_result(None)
        else:
            ending.set_exception(error)

    def show(name: str) -> "Ending":
        ending: Future[None] = Future()
        endings.append(ending)
        task_runs.append(_task(name, lambda: ending.result()).submit())
        return partial(end, ending)

    run.show = show
    try:
        yield
    finally:
        for ending in (ending for ending in endings if not ending.done()):
            end(ending, RunError("The run stopped before this stage had ended."))
        for task_run in task_runs:
            task_run.wait()


@contextmanager
def launch(
    store: str, cluster: ClusterSettings, observer: "Observer | None" = None, *, deployed: bool = False
) -> Iterator[tuple["Run", Callable[[str, str, Callable[[], Any]], Any]]]:
    """Gives a run, and `in_flow(flow name, run name, work)`. A `deployed` run is inside its flow already.

    The services start in the background, so inputs can be read and refused before `in_flow` waits for them.
    """
    with prefect_server() as reach_prefect, dask_cluster(cluster) as reach_dask:
        from malariacube.runtime.executor import OnDask
        from malariacube.runtime.run import Run
        from malariacube.store.folder import Folder

        run = Run(Folder(store), observers=[observer] if observer else [])

        def in_flow(flow_name: str, run_name: str, work: Callable[[], Result]) -> Result:
            from prefect import flow

            workers = OnDask(reach_dask(), shares_disk=not cluster.scheduler)
            run.executor = workers
            run.step = as_task
            reach_prefect()

            def watched() -> Result:
                if cluster.scheduler:
                    workers.require_sight_of(run.store, run.journal.name)
                # A private server has no UI, so only a configured one is sent artifacts.
                with stages_as_tasks(run):
                    return _shown(run, work) if os.environ.get("PREFECT_API_URL") else work()

            if deployed:
                return in_store(run, watched)
            literal = run_name.replace("{", "(").replace("}", ")")  # Prefect reads braces as a template
            return flow(name=flow_name, flow_run_name=literal, persist_result=False)(lambda: in_store(run, watched))()

        yield run, in_flow


def in_store(run: "Run", work: Callable[[], Result]) -> Result:
    """Do the work as one of the store's live runs, whose checkpoints no prune takes."""
    from malariacube.store.gate import HeldError
    from malariacube.store.release import Release, refuse_newer_format

    refuse_newer_format(run.store)
    with run.journal.alive():
        try:
            result = work()
        except HeldError as held:
            run.journal.entry.release = held.release.id
            raise
        finally:
            run.executor.cancel()
        if isinstance(result, Release):
            run.journal.entry.release = result.id
        return result


def _shown(run: "Run", work: Callable[[], Result]) -> Result:
    from malariacube.runtime.artifacts import ProgressBars, show_release
    from malariacube.store.gate import HeldError
    from malariacube.store.latest import read_latest
    from malariacube.store.release import Release

    run.observers.append(ProgressBars())
    previous = read_latest(run.store)
    try:
        result = work()
    except HeldError as held:
        show_release(held.release, run.store, previous)
        raise
    if isinstance(result, Release):
        show_release(result, run.store, previous)
    return result
