"""The package as users get it: built, installed, and run outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_command_runs(source, tmp_path):
    def run(*words, **options):
        return subprocess.run(
            words, cwd=tmp_path, check=True, timeout=400, text=True, **options
        )

    pip = [sys.executable, "-m", "pip", "-q"]
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", ROOT)
        (package,) = tmp_path.glob("*.whl")
        assert package.stat().st_size < 5e6
    elif shutil.which("git") and (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("This is not a git checkout.")
    target = tmp_path / "installed"
    run(*pip, "install", "--no-deps", "--target", target, package)
    environment = os.environ | {"PYTHONPATH": str(target)}
    where = "import mne_fnirsim; print(mne_fnirsim.__file__)"
    found = run(sys.executable, "-c", where, env=environment, capture_output=True)
    assert found.stdout.startswith(str(target))
    run(target / "bin" / "mne-fnirsim", "simulate", "-o", "out.snirf", env=environment)
    assert len(mne.io.read_raw_snirf(tmp_path / "out.snirf").annotations) > 5
