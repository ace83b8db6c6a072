from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from malariacube.features.surveillance.series_picture import series_svg


def panel(name, years, cases):
    cases = np.array(cases, float)
    reported = np.where(np.arange(len(years)) == 1, np.nan, cases)
    modelled = {"cases": cases, "cases_lower": cases / 2, "cases_upper": cases * 9}
    counts = {"reported": reported, "reported_lower": np.nan, "reported_upper": np.nan}
    return pd.DataFrame({"name": name, "year": years} | modelled | counts)


def test_a_count_is_drawn_at_the_ticks_of_its_year_and_size():
    svg = ElementTree.fromstring(series_svg([panel("A", [2000, 2005, 2010], [1e6, 5e5, 2e6])]))
    labels = {text.text: text for text in svg.iterfind(".//{*}text")}
    first, last = svg.iterfind(".//{*}circle")
    assert (first.get("cx"), last.get("cx")) == (labels["2000"].get("x"), labels["2010"].get("x"))
    rise = float(labels["0"].get("y")) - float(labels["2M"].get("y"))
    assert float(first.get("cy")) - float(last.get("cy")) == pytest.approx(rise / 2, abs=0.2)


def test_a_single_year_of_no_cases_and_any_name_can_be_drawn():
    svg = series_svg([panel("<A & \x01B>", [2020], [0])])
    assert [text.text for text in ElementTree.fromstring(svg).iterfind(".//{*}text")] == ["<A &  B>", "2020", "0", "1"]
    assert b"nan" not in svg
