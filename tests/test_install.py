"""The demo runs from a copy installed outside the checkout."""

import os
import shutil
import subprocess

import pytest

from .systems import ROOT, python


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_demo_runs_once_installed(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "tf_deepgenmsm", source / "tf_deepgenmsm", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, source)
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]
    if route == "wheel":
        python("-m", "pip", "wheel", *offline, "-w", tmp_path, source)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        for command in ("init", "add .", "-c user.name=test -c user.email=test@example.com commit -m source"):
            subprocess.run(["git", *command.split()], cwd=source, check=True, capture_output=True)
        requirement = f"git+{source.as_uri()}"
    python("-m", "pip", "install", *offline, "--target", site, requirement)
    outside = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert str(site) in python("-c", "import tf_deepgenmsm; print(tf_deepgenmsm.__file__)", **outside).stdout
    printed = python(site / "bin" / "deepgenmsm", "demo", "--frames", 20_000, "-o", "demo", **outside).stdout
    model, exact = map(float, printed.splitlines()[2].split())
    assert model == pytest.approx(exact, rel=0.2)
    assert {path.name for path in (tmp_path / "demo").iterdir()} >= {"prinz.png", "report.html"}
