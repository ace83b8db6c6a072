"""The example notebook, executed in a real kernel."""

import base64
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import malariacube

NOTEBOOK = Path(__file__).resolve().parents[2] / "examples/notebook/objects.ipynb"


def test_the_notebook_goes_from_objects_to_a_plotted_map(tmp_path):
    notebook = NotebookClient(nbformat.read(NOTEBOOK, 4), timeout=900, startup_timeout=300).execute(cwd=str(tmp_path))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    [picture] = [output["data"]["image/png"] for output in outputs if "image/png" in output.get("data", {})]
    (tmp_path / "map.png").write_bytes(base64.b64decode(picture))
    assert re.search(r"([\d,]{5,}) cases went in, and \1 are", "".join(output.get("text", "") for output in outputs))
    assert malariacube.verify(tmp_path / "out") == []
