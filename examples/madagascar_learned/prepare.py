"""Copy Madagascar's surveys to `inputs/`, and prepare the plain example, whose other inputs this one shares."""

import os
import runpy
import shutil
from pathlib import Path

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data")) / "madagascar"


def main() -> None:
    runpy.run_path(str(HERE.parent / "madagascar/prepare.py"), run_name="__main__")
    (HERE / "inputs").mkdir(exist_ok=True)
    shutil.copyfile(DATA / "MDG_pr_data.csv", HERE / "inputs/surveys.csv")


if __name__ == "__main__":
    main()
