"""Write the Legal Amazon's raw counts, and the care-seeking tables, to `inputs/`."""

import importlib.util
from pathlib import Path
from types import ModuleType

import geopandas as gpd
import pandas as pd

HERE = Path(__file__).resolve().parent
COUNTRY = "BRA"  # the nine states stand for Brazil, and so take its care-seeking


def example(name: str) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, HERE.parent / name / "prepare.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def reports(brazil: ModuleType, states: gpd.GeoDataFrame, towns: gpd.GeoDataFrame) -> pd.DataFrame:
    """Confirmed cases and those of Pv. Pf is split from the rest by the year's test results."""
    by_town = brazil.read_counts("Dataset_PercVivax.csv").rename(columns={"MUN_INFE": "unit_id"})
    by_state = brazil.read_counts("Dataset_PercVivax_uf.csv")
    by_state["unit_id"] = by_state["uf"].map(states.set_index("nam_stt")["id"])
    counts = pd.concat([by_state.assign(unit_id=COUNTRY), by_state, by_town])
    counts = counts.groupby(["unit_id", "year"])[["total", "count_vivax"]].sum()
    every = [[COUNTRY, *states["id"], *towns["id"]], counts.index.levels[1]]  # zeros are never written
    rows = counts.reindex(pd.MultiIndex.from_product(every, names=counts.index.names), fill_value=0).reset_index()
    rows = rows.rename(columns={"total": "confirmed", "count_vivax": "confirmed_pv"})
    rows["confirmed_pf"] = (
        (rows["confirmed"] - rows["confirmed_pv"]) * rows["year"].map(brazil.falciparum_share())
    ).round(2)
    return rows.assign(source="SIVEP-Malária")


def main() -> None:
    brazil = example("brazil")
    who = example("who")
    inputs = HERE / "inputs"
    brazil.main()
    who.write_care_seeking(inputs, who.regions())
    shapes = HERE.parent / "brazil/inputs"
    states, towns = (gpd.read_file(shapes / f"{name}.geojson") for name in ("states", "municipalities"))
    whole = gpd.GeoDataFrame({"id": [COUNTRY], "name": ["Legal Amazon"]}, geometry=[states.union_all()], crs=states.crs)
    whole.to_file(inputs / "amazon.geojson")
    completeness = who.edition(2024).query("unit_id == @COUNTRY and year < 2020")
    completeness = completeness[["unit_id", "year", "completeness", "source"]]
    pd.concat([reports(brazil, states, towns), completeness]).to_csv(inputs / "reports.csv", index=False)


if __name__ == "__main__":
    main()
