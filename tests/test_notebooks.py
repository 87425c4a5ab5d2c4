"""Each test imports Jupyter's libraries itself: they take seconds to load, and the quick tier need not wait."""

from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

LESSONS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_is_stored_without_outputs_and_runs(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert all(cell.outputs for cell in code)


def test_long_work_shows_a_bar_in_its_cell_and_takes_it_away():
    import nbformat
    from nbclient import NotebookClient

    slow = """
import time, numpy as np, qpfexplore as qx
class Slow:
    def train(self, history): time.sleep(0.7)
    def quantiles(self, _, cases, levels): return cases.qpf[:, None] + levels
result = qx.verify(qx.open_sample().isel(y=12, x=30), methods=Slow)
"""
    shown = []

    class Watching(NotebookClient):
        def process_message(self, message, *others):
            shown.append(message["content"].get("data", {}).get("text/html"))
            return super().process_message(message, *others)

    Watching(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(slow)]), timeout=600).execute()
    shown = [each for each in shown if each is not None]
    assert any("Verifying" in each and "<progress value=" in each for each in shown) and shown[-1] == ""
