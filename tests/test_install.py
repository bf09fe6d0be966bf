"""The package, installed without extras, runs the demo from another folder."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*argv, cwd=None, check=True):
    done = subprocess.run(
        list(map(str, argv)), cwd=cwd, capture_output=True, text=True, timeout=400
    )
    assert not (check and done.returncode), done.stderr
    return done


@pytest.mark.timeout(600)
def test_a_wheel_and_a_git_url_each_run_the_demo(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git, and a clone")
    venv, elsewhere = tmp_path / "venv", tmp_path / "elsewhere"
    elsewhere.mkdir()
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin/python"]
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    for source in next(tmp_path.glob("*.whl")), f"git+{ROOT.as_uri()}":
        call(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", source)
        done = call(venv / "bin/sdr-retro", "run", "--json", "--out", "run", cwd=elsewhere)
        assert [er["met"] for er in json.loads(done.stdout)["ers"]] == [True] * 3
        refused = call(venv / "bin/sdr-retro", "report", "run", cwd=elsewhere, check=False)
        assert refused.returncode == 2
        assert 'pip install ".[plot]"' in refused.stderr
        shutil.rmtree(elsewhere / "run")
        call(*pip, "uninstall", "--yes", "sdr-retro")
