"""The docstrings describe every parameter truly, and docs/reference.md is made from them."""

import ast
import inspect
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

import hpcevo
from hpcevo.settings.assay import assay_of

ROOT = Path(__file__).parents[1]
reference = SimpleNamespace(**runpy.run_path(ROOT / "docs/make_reference.py"))
FUNCTIONS = reference.public_functions()
WITH_ASSAY = [name for name, f in FUNCTIONS.items() if "assay" in inspect.signature(f).parameters]


def described(name, section):
    return reference.entries(reference.sections(FUNCTIONS[name])[section])


def test_the_page_is_current():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "Run docs/make_reference.py."


def test_the_page_has_every_public_name():
    page = reference.page()
    assert [name for name in hpcevo.__all__ if f"`hpcevo.{name}" not in page] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_described_with_its_default(name):
    documented = {
        key.removeprefix("**"): ast.literal_eval(default) if default else inspect.Parameter.empty
        for key, (_, default, _) in described(name, "Parameters").items()
    }
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    assert documented == {key: parameter.default for key, parameter in parameters.items()}


@pytest.mark.parametrize("name", WITH_ASSAY)
def test_every_assay_keyword_is_described_with_its_unit_and_default(name):
    documented = described(name, reference.ASSAY)
    assert set(documented) == set(yaml.safe_load((ROOT / "conf/config.yaml").read_text())["assay"])
    for key, (kind, default, _) in documented.items():
        if kind.startswith(("float", "int")):
            assert ", in " in kind, f"{key} has no unit"
        actual = assay_of({}).record().get(key)
        assert ast.literal_eval(default or "None") == actual, key
