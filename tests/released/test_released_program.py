"""3b2eb91/program.py runs, and leaves out nothing of the interface that its release had."""

import inspect
import json
import pkgutil
import re
import runpy
import sys
from functools import wraps
from pathlib import Path

import pytest
import yaml

HERE = Path(__file__).with_name("3b2eb91")
PROGRAM = HERE / "program.py"
RELEASED = json.loads((HERE / "interface.json").read_text())


def noting(function, used):
    """The function, which adds to `used` each parameter and assay keyword that it is given."""

    @wraps(function)
    def noted(*arguments, **keywords):
        used.update(keywords, inspect.signature(function).bind(*arguments, **keywords).arguments)
        return function(*arguments, **keywords)

    return noted


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hpcevo.errors.HpcevoWarning")
def test_the_program_runs_and_uses_every_argument_flag_and_key(tmp_path, monkeypatch):
    given, typed = {name: set() for name in RELEASED["parameters"]}, set()
    for name, used in given.items():
        function = pkgutil.resolve_name(f"hpcevo.{name}")
        monkeypatch.setattr(f"hpcevo.{name}", noting(function, used))
    monkeypatch.setattr(sys, "path", [*sys.path])
    program = runpy.run_path(str(PROGRAM))

    def command(*arguments):
        typed.update(argument.partition("=")[0] for argument in arguments)
        return program["command"](*arguments)

    for part in program["PARTS"]:
        part.__globals__["command"] = command
        (tmp_path / part.__name__).mkdir()
        monkeypatch.chdir(tmp_path / part.__name__)
        part()

    for name, parameters in RELEASED["parameters"].items():
        assert {parameter for parameter, _, _ in parameters} <= given[name], name
    assert set(RELEASED["assay"]) <= given["evaluate"]
    assert set(RELEASED["flags"]) <= typed
    keys = {*typed, *(key.partition(".")[0] for key in typed)}
    keys |= {".".join(key.split(".")[:2]) for key in typed}
    assert set(RELEASED["keys"]) <= keys


def test_the_program_uses_every_name():
    text = PROGRAM.read_text()
    assert set(RELEASED["names"]) <= set(re.findall(r"\bhpcevo\.([\w.]+)", text))
    assert set(RELEASED["circuit"]) <= set(re.findall(r"\bcircuit\.(\w+)", text))


@pytest.mark.parametrize("name", RELEASED["parameters"])
def test_a_function_keeps_its_parameters_their_order_and_their_defaults(name):
    parameters = inspect.signature(pkgutil.resolve_name(f"hpcevo.{name}")).parameters.values()
    today = [[p.name, p.kind.name, repr(p.default)] for p in parameters]
    released = RELEASED["parameters"][name]
    positional = [parameter for parameter in released if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert today[: len(positional)] == positional
    assert [parameter for parameter in released if parameter not in today] == []


def test_every_key_keeps_its_default(main):
    today = yaml.safe_load(main("--cfg", "job"))
    for key, default in (RELEASED["keys"] | {"cluster.kind": "serial"}).items():
        section, _, name = key.rpartition(".")
        assert (today[section] if section else today)[name] == default, key
