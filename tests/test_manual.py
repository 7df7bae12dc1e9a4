"""The manual's examples run as they are written."""

import re
import shlex
import shutil

import pytest
from support import ROOT


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    assert found
    return found


def test_the_python_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks("docs/python.md", "python"):
        exec(block, {})


@pytest.mark.slow
def test_the_command_line_examples(main, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for line in "".join(blocks("docs/command-line.md", "sh")).splitlines():
        assert (".xml" if "task=export" in line else ".png") in main(*shlex.split(line)[1:])
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/own.yaml").write_text(blocks("docs/command-line.md", "yaml")[0])
    assert "quiet" in main("--config-dir", ".", "+experiment=own", "evolution.generations=2")
