import subprocess
import sys

import pytest


@pytest.fixture
def cli(tmp_path):
    """Run the command line in a scratch folder, without Ray unless a `cluster` is given."""

    def run(*arguments, succeeds=True):
        serial = [] if any(a.startswith("cluster=") for a in arguments) else ["cluster=serial"]
        command = [sys.executable, "-m", "hpcevo", *arguments, *serial]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
        assert (result.returncode == 0) == succeeds, result.stdout + result.stderr
        assert "Traceback" not in result.stderr
        return result

    return run


@pytest.fixture
def main(tmp_path, monkeypatch, capsys):
    """The same in this process, which saves a start-up. Returns the output, or the error."""
    from hpcevo.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])

    def run(*arguments, succeeds=True):
        monkeypatch.setattr(sys, "argv", ["hpcevo", *arguments, "cluster=serial"])
        capsys.readouterr()
        if succeeds:
            main()
            return "".join(capsys.readouterr())
        with pytest.raises(SystemExit) as refusal:
            main()
        assert refusal.value.code
        return str(refusal.value.code) + capsys.readouterr().err

    return run
