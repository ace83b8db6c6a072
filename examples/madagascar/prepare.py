"""Put Madagascar's boundaries, rasters and case table in `inputs/`.

The files come from the data folder or, without one, from their public repositories.
"""

import argparse
import hashlib
import os
import sys
import tempfile
import urllib.request
import zipfile
from pathlib import Path

import geopandas as gpd
import pandas as pd

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data")) / "madagascar"
HOST = "https://raw.githubusercontent.com"
SHAPES = "simon-smart88/disagapp/a7d288027be98226e4073f5ff5dc87b7ac22cc69/inst/extdata"
RASTERS = "aknandi/disaggregation_paper/e5c8fd7d08304c6398630e27e4f82f9d68e67d7d/data"
SHA256 = {
    "shapes/mdg_shapes.dbf": "79ee6f932d3460813e2b28a7f25b22057ba3f0f44b47ff070fe8f424e66af999",
    "shapes/mdg_shapes.prj": "a02a27b1d1982c8516d83398e85a3c8b1aef1713c13ef4d84d7bde17430c07c4",
    "shapes/mdg_shapes.shp": "98b0b68b090fa5ccab7ae08d0cb1040a0365057a7d37644cc8c9b1e8a32d4ef6",
    "shapes/mdg_shapes.shx": "b59caca6ae3865dec7e3431941291c85bbd318f8b21610a0412efec3546877ac",
    "population.tif": "962214064d446d3ad8fd5080ccde39dac0068e62e21114c9b85c6af482a3d542",
    "covariates/EVI.tif": "e6e725f027a9856508cabc8e024cebfcdc4b17abaf7490209e5a7b8f946eaa71",
    "covariates/Elevation.tif": "2c0d5760e83b89e67ef49c7cd70a6ed40837f89df0fc32925cd70a8decd0605f",
    "covariates/LSTmean.tif": "4d4a9d07d36e9fd7f997908ba183b770ab8e31646085ad6a6462e27db198e9c0",
}
LARGEST = 10_000_000  # bytes


def fetch(name: str, folder: Path, host: str) -> None:
    """Copy or download one file, unless it is there already. Only the expected contents are kept."""
    target = folder / Path(name).name
    if target.is_file() and hashlib.sha256(target.read_bytes()).hexdigest() == SHA256[name]:
        return
    url = f"{host.rstrip('/')}/{SHAPES if name.startswith('shapes/') else RASTERS}/{name}"
    source = (DATA / name).resolve().as_uri() if DATA.is_dir() else url
    try:
        with urllib.request.urlopen(source, timeout=60) as response:
            content = response.read(LARGEST)
    except OSError as error:
        sys.exit(f"Could not fetch {source} ({error}). Set MALARIACUBE_DATA to a folder that has madagascar/{name}.")
    if hashlib.sha256(content).hexdigest() != SHA256[name]:
        sys.exit(f"{source} does not have the expected checksum, so it was not kept.")
    target.write_bytes(content)


def write_example(folder: Path, host: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in SHA256:
        fetch(name, folder, host)
    districts = gpd.read_file(folder / "mdg_shapes.shp")
    # `inc` is a count, not a rate. Its species is not stated; nearly all of the country's malaria is Pf.
    cases = districts[["ID_2", "inc"]].set_axis(["unit_id", "cases"], axis=1).assign(year=2016, species="pf")
    cases.to_csv(folder / "cases.csv", index=False)


def write_tutorial(folder: Path, host: str) -> None:
    """The same data as a programme might hold them: a workbook with a title and a total, and a zipped shapefile."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(folder / "districts.zip", "w") as archive:
        for name in SHA256:
            fetch(name, Path(scratch) if name.startswith("shapes/") else folder, host)
        for part in sorted(Path(scratch).iterdir()):
            archive.write(part, part.name)
    districts = gpd.read_file(folder / "districts.zip")
    rows = [(row.Name_2, 2016, "P. falciparum", row.inc) for row in districts.itertuples()]
    rows.append(("Total", None, None, districts["inc"].sum()))
    with pd.ExcelWriter(folder / "cases.xlsx") as book:
        table = pd.DataFrame(rows, columns=["District", "Year", "Species", "Malaria cases"])
        table.to_excel(book, sheet_name="Cases", startrow=2, index=False)
        book.sheets["Cases"]["A1"] = "Malaria in Madagascar, by district"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=HERE / "inputs", help="where the files go")
    parser.add_argument("--tutorial", action="store_true", help="write an Excel sheet and a zipped shapefile")
    parser.add_argument("--mirror", default=HOST, metavar="URL", help="download from here, with the same paths")
    arguments = parser.parse_args()
    (write_tutorial if arguments.tutorial else write_example)(arguments.out, arguments.mirror)


if __name__ == "__main__":
    main()
