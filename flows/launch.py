"""Run any work as a Prefect flow over a Dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from malariacube.flows.services import dask_cluster, prefect_server
from malariacube.schemas.settings import ClusterSettings

if TYPE_CHECKING:
    from malariacube.flows.context import Observer, Run

Result = TypeVar("Result")


def as_task(name: str, work: Callable[[], Result]) -> Result:
    """Prefect shows the stage. Checkpoints, not Prefect, keep its results."""
    from prefect import task
    from prefect.cache_policies import NO_CACHE

    return task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)(work)()


@contextmanager
def launch(
    store: str, cluster: ClusterSettings, observer: "Observer | None" = None
) -> Iterator[tuple["Run", Callable[[str, str, Callable[[], Any]], Any]]]:
    """Gives a run, and `in_flow(flow name, run name, work)`.

    The services start in the background, so inputs can be read and refused before `in_flow` waits for them.
    """
    with prefect_server() as reach_prefect, dask_cluster(cluster) as reach_dask:
        from malariacube.flows.context import Run
        from malariacube.flows.executor import OnDask
        from malariacube.store.folder import Folder

        run = Run(Folder(store), observers=[observer] if observer else [])

        def in_flow(flow_name: str, run_name: str, work: Callable[[], Result]) -> Result:
            from prefect import flow

            run.executor, run.step = OnDask(reach_dask(), shares_disk=not cluster.scheduler), as_task
            reach_prefect()
            literal = run_name.replace("{", "(").replace("}", ")")  # Prefect reads braces as a template
            return flow(name=flow_name, flow_run_name=literal, persist_result=False)(work)()

        yield run, in_flow
