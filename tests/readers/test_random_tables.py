"""A known table, however it is written, gives that table or a refusal, and never another number."""

import random

import pytest

from malariacube.schemas.errors import InputError
from support.random_tables import random_table
from support.tables import read_counts

MORE_SEEDS = [pytest.param(range(first, first + 480), marks=pytest.mark.slow) for first in range(80, 2000, 480)]


@pytest.mark.parametrize("seeds", [range(80), *MORE_SEEDS], ids=str)
def test_a_table_is_read_exactly_or_refused(tmp_path, seeds):
    read = 0
    for seed in seeds:
        truth, content, options, lacks_a_period = random_table(random.Random(seed))
        try:
            counts, _ = read_counts(tmp_path, content, **options)
        except InputError:
            continue
        assert (counts, lacks_a_period) == (truth, False), f"seed {seed}"
        read += 1
    assert read > 0.7 * len(seeds)  # refusing everything would pass the rest
