"""The app works inside JupyterLab."""

import os
import secrets
import sys

import pytest
from browser_tools import Visitor, free_port, running
from builders import sample

pytestmark = pytest.mark.slow


def test_the_inline_app_responds_in_jupyterlab(browser, tmp_path):
    import nbformat  # it takes seconds to load, which the quick tier need not wait for

    cell = nbformat.v4.new_code_cell("import qpfexplore as qx\nqx.dashboard()")
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata=kernel), tmp_path / "app.ipynb")
    port, token = free_port(), secrets.token_hex(8)
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}"),
        f"--IdentityProvider.token={token}",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
    ]
    own = {name: str(tmp_path / name) for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR")}
    with running(command, port, f"/api?token={token}", cwd=tmp_path, env=os.environ | own):
        visitor = Visitor(browser, f"http://localhost:{port}/doc/tree/app.ipynb?token={token}", (1600, 1200))
        visitor.text("| Idle")
        visitor.page.locator(".jp-Cell .cm-content").click()
        visitor.page.keyboard.press("Control+Enter")
        visitor.figure("Hit rate · Method 4")
        visitor.press("Method 3")
        visitor.figure("Error against spread · Method 3")
        point = sample(y=12, x=30)
        visitor.click_map("Hit rate · Method 3", point["x"], point["y"])
        visitor.text(f"Grid point {float(point['lat']):.2f}, {float(point['lon']):.2f}")
        visitor.press("Forecast")
        visitor.figure("Upper bound")
        visitor.press("Strata")
        visitor.figure("Best interval score")
        visitor.press("Design your own")
        visitor.figure("Your design − Method 3")  # the best of HPC's six on the sample
        assert not {problem for problem in visitor.problems if "another host" in problem}
        visitor.page.screenshot(path=tmp_path / "lab.png")
        visitor.close()
