"""Time `examples/mozambique`, from the prompt to the workbook: `python benchmarks/district_plan.py`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from meter import metered_run

EXAMPLE = Path(__file__).resolve().parents[1] / "examples/mozambique"


def main() -> None:
    subprocess.run([sys.executable, EXAMPLE / "prepare.py"], check=True)
    with tempfile.TemporaryDirectory() as scratch:
        store = f"{scratch}/out"
        cost = metered_run(EXAMPLE / "run.toml", store)
        started = time.perf_counter()
        command = [sys.executable, "-P", "-m", "malariacube", "workbook", store, f"--out={scratch}/districts.xlsx"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        workbook_seconds = time.perf_counter() - started
    print(f"The run took {cost.wall_seconds:.0f} s, {cost.cpu_seconds:.0f} CPU s and {cost.peak_bytes / 1e9:.1f} GB.")
    print(f"The workbook took {workbook_seconds:.0f} s.")


if __name__ == "__main__":
    main()
