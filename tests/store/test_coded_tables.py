"""Large tables' files, held against Python's own formatting and CSV reader."""

import csv
import io

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from malariacube.store.coded_tables import as_coded, csv_blocks, joined_parquet
from malariacube.store.folder import Folder
from malariacube.store.unit_sums import read_sums, sums_file


def joined_csv(parts):
    return b"".join(csv_blocks(parts))


def part(names, values):
    labels = {
        "name": pd.Categorical(names, sorted({*names, "unused"})),
        "year": pd.Categorical([2020] * len(names), [2020]),
    }
    return as_coded(pd.DataFrame({"value": np.array(values, float)} | labels))


def test_numbers_have_seven_significant_digits_at_any_size():
    random = np.random.default_rng(0)
    edges = [0, 1, 10, 0.1, 9.9999996, 1e-4, 9.9999999e-5, 1e7, 8123456789, 1e15, 9.99999999e14, 5e-324, 1.7e308]
    values = [*edges, *10 ** random.uniform(-8, 12, 20_000), *10 ** random.uniform(-300, 300, 2000)]
    rows = list(csv.reader(io.StringIO(joined_csv([part(["a"] * len(values), values)]).decode())))
    assert [float(row[0]) for row in rows[1:]] == [float(f"{value:.7g}") for value in values]
    assert " ".join(row[0] for row in rows[1:10]) == "0 1 10 0.1 10 0.0001 0.0001 10000000 8123457000"


def test_text_stays_text_and_only_plain_words_lose_their_quotes():
    names = ["São Tomé", "ARG-1", "", "007", "1e5", "NA", "a,b", 'say "hi"', "two\nlines", "end\n", " pad ", "=1+1"]
    content = joined_csv([part(names[:5], range(5)), part([], []), part(names[5:], range(7))]).decode()
    rows = list(csv.reader(io.StringIO(content)))
    assert [row[1] for row in rows] == ["name", *names[:-1], "'=1+1"]
    assert '0,São Tomé,2020\n1,ARG-1,2020\n2,,2020\n3,"007",2020\n4,"1e5",2020\n0,"NA",2020\n' in content


def test_a_number_that_is_not_finite_is_refused():
    with pytest.raises(ValueError, match="not finite"):
        joined_csv([part(["a"], [np.inf])])


def test_the_parquet_file_has_plain_columns_and_exact_numbers():
    names = ["z", *map(str, range(300))]
    values = np.random.default_rng(0).random(len(names))
    content = io.BytesIO(joined_parquet([part(names[:1], values[:1]), part([], []), part(names[1:], values[1:])]))
    expected = pd.DataFrame({"value": values, "name": names, "year": 2020})
    pd.testing.assert_frame_equal(pd.read_parquet(content), expected, check_exact=True)
    assert set(pq.read_table(content, read_dictionary=["name"]).to_pandas()["name"].cat.categories) == set(names)


@pytest.mark.parametrize("units", [3, 50_000])
def test_any_years_of_a_shards_sums_are_read_alone(tmp_path, units):
    random = np.random.default_rng(0)
    people = random.random((4, units, 1))
    cases = random.random((4, units, 3), np.float32)
    cases[:, 1] = 0
    folder = Folder(str(tmp_path))
    folder.write("sums", sums_file(2 * np.arange(units), {"population": people}, {"incidence": cases}))
    sums = read_sums(folder, "sums", range(1, 3))
    np.testing.assert_array_equal(sums["population"].values, people[1:3])
    np.testing.assert_array_equal(sums["incidence"].values, np.delete(cases, 1, axis=1)[1:3])
    np.testing.assert_array_equal(sums["incidence"].units, np.delete(sums["population"].units, 1))
