import os
import site
import subprocess
import sys
import venv

import pytest
from support import ROOT, TINY_FIG6


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_the_main_job_outside_the_checkout(tmp_path, origin):
    pip = [sys.executable, "-m", "pip"]
    if origin == "wheel":
        subprocess.run([*pip, "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy is no git checkout")
    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    subprocess.run([*pip, "--python", python, "install", "-q", "--no-deps", package], check=True)
    # The dependencies are borrowed. A folder added like this does not bring the editable copy.
    (own,) = tmp_path.glob("env/lib/*/site-packages")
    (own / "dependencies.pth").write_text("\n".join(site.getsitepackages()))

    def run(*command):
        env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True)

    assert run(python, "-c", "import hpcevo; print(hpcevo.__file__)").startswith(str(own))
    assert (own / "hpcevo/py.typed").exists()
    run(tmp_path / "env/bin/hpcevo", *TINY_FIG6, "solver=langevin", "output=run")
    assert (tmp_path / "run/fig6.png").exists()
