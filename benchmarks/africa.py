"""Africa at about 1 km: the world's example, cut down to its two African regions and one year.

    python benchmarks/africa.py [--year 2020] [--resolution 0.5] [--world examples/world]

`make world` prepares the inputs. Its rasters are coarser than the grid, so this measures the cost and no finer detail.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import geopandas as gpd
import pandas as pd
from meter import metered_run
from world import show_costs

_LEVELS = ("countries", "provinces", "districts")


def cut_down(world: Path, folder: Path) -> None:
    """Write the African rows of the world's boundaries and tables, beside links to its rasters."""
    inputs = folder / "inputs"
    inputs.mkdir()
    ids: set[str] = set()
    for level in _LEVELS:
        units = gpd.read_parquet(world / f"inputs/{level}.parquet")
        kept = units["parent"].isin(ids) if ids else units["region"].str.endswith("_africa")
        units[kept].to_parquet(inputs / f"{level}.parquet")
        ids |= set(units["id"][kept])
    for path in [*world.glob("inputs/*.csv"), world / "free.csv"]:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        if "unit_id" in table:
            table = table[table["unit_id"].isin(ids)]
        table.to_csv(folder / path.relative_to(world), index=False)
    for raster in world.glob("inputs/*.tif"):
        (inputs / raster.name).symlink_to(raster.resolve())
    shutil.copy(world / "run.toml", folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--year", type=int, default=2020)
    parser.add_argument("--resolution", type=float, default=0.5, help="in minutes of arc")
    parser.add_argument("--world", type=Path, default=Path("examples/world"))
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="malariacube-africa-") as folder:
        cut_down(given.world, Path(folder))
        options = [f"--set=years=[{given.year},{given.year}]", f"--set=grid.resolution_arcmin={given.resolution}"]
        options.append(f'--set=population.fallback=[{{path = "{folder}/inputs/population_2000_coarse.tif"}}]')
        show_costs(metered_run(Path(folder) / "run.toml", f"{folder}/out", options))


if __name__ == "__main__":
    main()
