"""Slow checks that `make test` leaves out: the notebooks, and an installed copy."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


@pytest.mark.notebook
@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_the_notebook_runs_and_plots(path, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTENSOR_FLAGS")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=1200, record_timing=False).execute(cwd=tmp_path)
    plotting = [cell for cell in notebook.cells if cell.source.endswith((";", "read_bytes())"))]
    assert plotting
    for cell in plotting:
        assert any("image/png" in output.get("data", {}) for output in cell.outputs), cell.source
    if os.environ.get("REFRESH"):
        nbformat.write(notebook, path)


@pytest.mark.install
def test_a_wheel_from_the_git_url_runs_the_demo_elsewhere_and_writes_nothing_into_itself(tmp_path):
    def run(*command, **environment):
        options = {"cwd": tmp_path, "env": os.environ | environment, "text": True}
        return subprocess.check_output(command, **options)

    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", f"git+{ROOT.as_uri()}")
    run(sys.executable, "-m", "venv", "env")
    run(
        "env/bin/python",
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-compile",
        *map(str, tmp_path.glob("*.whl")),
    )
    packages = [
        next(tmp_path.glob(f"env/lib/*/site-packages/{name}"))
        for name in ("bayes_smsn", "em_reference")
    ]
    before = {path for package in packages for path in package.rglob("*")}
    demo = "env/bin/bayes-smsn", "demo", "--out", "out"
    printed, from_the_cache = (run(*demo, PYTHONDONTWRITEBYTECODE="1") for _ in range(2))
    assert printed == from_the_cache
    assert "The fit converged" in printed
    assert (tmp_path / "out" / "report.html").exists()
    assert before == {path for package in packages for path in package.rglob("*")} != set()
    shutil.rmtree(tmp_path / "env")
