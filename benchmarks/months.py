"""The speed of `malariacube months` on Malawi's facilities, and on a tenth of them. Its skill is in the scorecard.

python benchmarks/months.py [MULTIPLE]...
"""

import resource
import sys
import tempfile
import time

import pandas as pd
from skill import _months

from malariacube import months


def speed(multiple: float) -> None:
    """A multiple under one takes some of the districts, and any other copies them."""
    table = _months.table(_months.FACILITIES).astype({"unit_id": str})
    table = table[table["parent_id"].isin(table["parent_id"].unique()[:: max(round(1 / multiple), 1)])]
    table = pd.concat(
        table.assign(unit_id=table["unit_id"] + f" {copy}", parent_id=table["parent_id"] + f" {copy}")
        for copy in range(max(round(multiple), 1))
    )
    wall = time.perf_counter()
    cpu = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        months(table).write(folder)
    wall = time.perf_counter() - wall
    cpu = time.process_time() - cpu
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{table['unit_id'].nunique():,} facilities: {wall:.0f} s, {cpu:.1f} CPU s, {memory:.1f} GB", flush=True)


if __name__ == "__main__":
    for argument in sys.argv[1:] or (0.1, 1):
        speed(float(argument))
