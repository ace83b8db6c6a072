"""Write the matched P. vivax records that Battle et al. (2015) fitted to `inputs/matched.csv`."""

import os
from pathlib import Path

import pandas as pd

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("MALARIACUBE_DATA", HERE.parents[2] / "shared/data"))


def main(inputs: Path = HERE / "inputs") -> None:
    inputs.mkdir(exist_ok=True)
    rows = pd.read_csv(DATA / "prevalence/matched_incidence_prevalence.csv").query("BATTLE == 'Yes'")
    columns = {"relapse_zone": "BATTLEZONE", "incidence": "INC", "examined": "N", "prevalence": "PR_Stand"}
    table = pd.DataFrame({name: rows[heading] for name, heading in columns.items()})
    table.assign(incidence=table["incidence"] / 1000).to_csv(inputs / "matched.csv", index=False)


if __name__ == "__main__":
    main()
