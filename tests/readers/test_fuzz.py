"""Damaged tables and odd periods end in a result or a refusal, and never in a traceback or a hang."""

import random
import time

import pandas as pd
import pytest

from malariacube.schemas.errors import InputError
from support.random_tables import random_table
from support.tables import read_counts

PIECES = [*b'" , ; | . - / # % ( ) * { } [ ] : 0 00 13 53 99999999999999999999 1e999 nan inf W Q S T'.split()]
PIECES += [b"\n", b"\r", b"\t", b" ", b"\0", b"\xff", b"2020", b"July", b"Total", b"Meskerem", "²٣½–".encode()]


def damaged(rng, content):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        start = rng.randrange(min(len(content), rng.choice([80, 400, len(content)])) + 1)
        other = rng.randrange(len(content) + 1)
        insert = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), content[other : other + rng.randrange(40)]])
        content[start : start + rng.choice([0, 0, 1, 2, 4, 30])] = insert
    return bytes(content)


def period_table(rng):
    labels = [b"".join(rng.choices(PIECES, k=rng.randint(1, 4))).replace(b'"', b"") for _ in range(2)]
    if rng.random() < 0.5:
        return b'District,species,period,cases\nA,pf,"%s",1\nA,pf,"%s",2\n' % tuple(labels)
    return b'District,species,"%s","%s"\nA,pf,1,2\n' % tuple(labels)


def test_a_workbook_that_has_lost_some_bytes_is_refused(tmp_path):
    pd.DataFrame({"unit_id": ["A"], "year": 2020, "species": "pf", "cases": 1}).to_excel(tmp_path / "whole.xlsx")
    content = (tmp_path / "whole.xlsx").read_bytes()
    with pytest.raises(InputError, match="is a damaged archive"):
        read_counts(tmp_path, content[:100] + content[104:])


@pytest.mark.slow
@pytest.mark.parametrize("first_seed", range(0, 6000, 1500))
def test_a_damaged_table_is_read_or_refused(tmp_path, first_seed):
    outcomes, faults = set(), {}
    for seed in range(first_seed, first_seed + 1500):
        rng = random.Random(seed)
        _, content, options, _ = random_table(rng)
        if callable(content):
            content(tmp_path / "whole")
            content = (tmp_path / "whole").read_bytes()
        content = damaged(rng, content.encode() if isinstance(content, str) else content)
        started = time.process_time()
        try:
            read_counts(tmp_path, period_table(rng) if seed % 4 == 0 else content, unique=False, **options)
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
        except Exception as error:
            faults[repr(error)[:200]] = seed
        if time.process_time() - started > 30:
            faults["a hang"] = seed
    assert not faults
    assert outcomes == {"read", "refused"}
