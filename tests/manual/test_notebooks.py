"""The notebooks run at a small size, and are committed with clean outputs."""

import re

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from tests.manual.pages import ROOT, TIMEOUT

NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))

pytestmark = [
    pytest.mark.manual,
    pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem),
]


def test_notebook_runs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("SOFTBART_QUICK", "1")
    client = NotebookClient(nbformat.read(path, as_version=4), timeout=TIMEOUT)
    client.km = client.create_kernel_manager()
    # With no installed kernel in sight, "python3" is this interpreter.
    client.km.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
    client.execute(cwd=str(tmp_path))


def test_stored_outputs_are_whole_and_clean(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error"
        text = output.get("text") or output.data["text/plain"]
        assert "Warning" not in text
        assert not re.search(r"(/[\w.-]+){3}", text), "a path of the machine that ran it"
