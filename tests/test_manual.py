"""The manual's examples run, its links lead somewhere, and no key is missing."""

import re
import shlex
import shutil

import pytest
import yaml
from support import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


def links(page):
    """The file and the anchor of each link within the project."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in anchors(file)


@pytest.mark.parametrize(
    ("index", "folder"), [("README.md", "docs"), ("docs/internals/README.md", "docs/internals")]
)
def test_every_page_is_in_its_index(index, folder):
    listed = {file for file, _ in links(ROOT / index)} | {ROOT / index}
    assert set((ROOT / folder).glob("*.md")) <= listed


def test_the_command_line_page_names_every_key():
    config = yaml.safe_load((ROOT / "conf/config.yaml").read_text("utf-8"))
    del config["defaults"], config["hydra"]
    keys = {*config, *(key for part in config.values() if isinstance(part, dict) for key in part)}
    quoted = " ".join(re.findall(r"`(.*?)`", prose(ROOT / "docs/command-line.md")))
    assert keys <= set(re.findall(r"\w+", quoted))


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
