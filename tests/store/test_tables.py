import sys

import pandas as pd

from malariacube.store.folder import Folder
from malariacube.store.tables import as_parquet, open_for_arrow


def test_arrow_holds_nothing_of_pythons_that_could_abort_a_script_as_it_exits(tmp_path, monkeypatch):
    table = pd.DataFrame({"cases": [3.0, 5.0]})
    content = as_parquet(table)
    monkeypatch.setattr(Folder, "read", lambda folder, name: content)
    holders = sys.getrefcount(content)
    file = open_for_arrow(Folder(str(tmp_path)), "units.parquet")
    holders_while_open = sys.getrefcount(content)
    assert holders_while_open == holders
    pd.testing.assert_frame_equal(pd.read_parquet(file), table)
