"""Units of work for Dask: read from the store, call a model, write to the store."""

import pickle
from typing import Any


def call_pickled(call: bytes) -> Any:
    """Run a function and arguments that the flow's driver sent."""
    function, arguments = pickle.loads(call)
    return function(*arguments)
