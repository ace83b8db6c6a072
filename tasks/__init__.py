"""Units of work for Dask: read from the store, call a model, write to the store."""

import pickle
import time
from collections.abc import Callable
from typing import Any


def call_pickled(call: bytes) -> Any:
    """Run a function and arguments that the flow's driver sent."""
    from malariacube.store.patience import patiently

    function, arguments = pickle.loads(call)
    return patiently(lambda: function(*arguments))  # zarr reads the store past `Folder`


def sees(store: str, name: str) -> bool:
    """Whether this worker finds a file that the driver has put in the store."""
    from malariacube.store.folder import Folder

    return Folder(store).exists(name)


def timed(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    """The function's result, and the seconds that it took."""
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began
