"""The package works away from its checkout, and compiles only once."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.slow

FIT = """
import bstc_sklearn, competitors, evaluation
from bstc_sklearn.datasets import load_us_unemployment

panel = load_us_unemployment()
model = bstc_sklearn.BSTCRegressor(panel.adjacency, unit=panel.unit, time=panel.time)
model.set_params(n_warmup=100, n_draws=100, random_state=0).fit(panel.data, panel.target)
print(bstc_sklearn.__file__, competitors.__file__, evaluation.__file__, sep="\\n")
print(model.score(panel.data, panel.target))
"""


def run(*command, **options):
    finished = subprocess.run(command, capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stderr
    return finished


def fit_from(site, home):
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(home)}
    finished = run(sys.executable, "-B", "-c", FIT, cwd=home, env=environment)
    *files, score = finished.stdout.splitlines()
    assert all(file.startswith(str(site)) for file in files)
    assert float(score) > 0.9
    return finished.stderr


def test_installed_copies_fit_and_share_a_cache_outside_themselves(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    pip = [sys.executable, "-m", "pip"]
    run("git", "clone", "--quiet", ROOT, tmp_path / "clone")
    run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, tmp_path / "clone")
    shutil.rmtree(tmp_path / "clone")
    (wheel,) = tmp_path.glob("*.whl")
    for source, requirement in (("wheel", wheel), ("git", f"git+{ROOT.as_uri()}")):
        site = tmp_path / source
        run(*pip, "install", "--no-deps", "--target", site, requirement)
        installed = sorted(site.rglob("*"))
        for path in installed:
            path.chmod(0o555)
        assert ("is compiling" in fit_from(site, tmp_path)) == (source == "wheel")
        # Permissions do not bind root, so check as well that nothing was written.
        assert sorted(site.rglob("*")) == installed
