import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parent.parent / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))


def check_outputs(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    assert not [
        output for output in outputs if output.output_type == "error" or output.get("name") == "stderr"
    ]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_top_to_bottom_and_shows_pictures_without_warnings(path, tmp_path):
    notebook = nbformat.read(path, 4)
    NotebookClient(
        notebook, timeout=None, startup_timeout=300, resources={"metadata": {"path": tmp_path}}
    ).execute()
    check_outputs(notebook)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_is_committed_with_its_pictures_and_without_a_machine_s_paths(path):
    notebook, text = nbformat.read(path, 4), path.read_text("utf-8")
    check_outputs(notebook)
    assert "synthetic" in notebook.cells[0].source
    assert not re.findall(r"(?<![\w+/.<])/(?:home|Users|root|tmp|work)/|site-packages", text)
    assert not [link for link in re.findall(r"\]\((\.\./[^)]+)\)", text) if not (FOLDER / link).exists()]
