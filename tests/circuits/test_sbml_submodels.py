"""Models that are made of submodels, and the files that they may read."""

import socket
import zipfile

import pytest
from sbml_writer import event, model, parameter, rate_rule, reaction, rule, species, valid

import hpcevo
from hpcevo.circuits.expression import evaluate
from hpcevo.errors import InputError
from hpcevo.settings.assay import load_model

COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
DECAY = model(species("A", 6, amounts=True), reaction("decay", {"A": 1}, {}, "k * A", k=0.5))


def composed(*refs, sources=None, inner=None, base=None, options=""):
    """A model with submodels s0, s1... `sources` and `inner` give models by their ids."""
    parts = "".join(
        f'<comp:submodel comp:id="s{i}" comp:modelRef="{ref}" {options}/>'
        for i, ref in enumerate(refs)
    )
    outer = "".join(
        f'<comp:externalModelDefinition comp:id="{id_}" comp:source="{source}"/>'
        for id_, source in (sources or {}).items()
    )
    defined = "".join(
        f'<comp:modelDefinition id="{id_}">{body(text)}</comp:modelDefinition>'
        for id_, text in (inner or {}).items()
    )
    lists = {"ExternalModelDefinitions": outer, "ModelDefinitions": defined}
    after = "".join(f"<comp:listOf{k}>{v}</comp:listOf{k}>" for k, v in lists.items() if v)
    ending = f"<comp:listOfSubmodels>{parts}</comp:listOfSubmodels></model>{after}"
    return (base or model()).replace('level="3"', f'{COMP} level="3"').replace("</model>", ending)


def body(text):
    return text.split('<model id="m">')[1].split("</model>")[0]


NESTED = {
    "top.xml": composed("part", "own", sources={"part": "lib/a%20b.xml"}, inner={"own": DECAY}),
    "lib/a b.xml": composed("own", sources={"own": "../decay.xml"}),
    "decay.xml": DECAY.replace("version2", "version1")
    .replace('version="2"', 'version="1"')
    .replace("reversible=", 'fast="false" reversible=')
    .replace("<listOfProducts></listOfProducts>", ""),
}
NESTED["top.xml"] = NESTED["top.xml"].replace("<listOfProducts></listOfProducts>", "")


def written(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / next(iter(files))


def archived(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        entry = f'<content location="./{next(iter(files))}" format="sbml" master="true"/>'
        for name, text in {
            "manifest.xml": f"<omexManifest>{entry}</omexManifest>",
            **files,
        }.items():
            archive.writestr(name, text)
    return path


def test_submodels_come_from_the_file_its_folder_and_its_archive(tmp_path):
    circuit = load_model(written(tmp_path, NESTED))
    assert sorted(r.equation for r in circuit.reactions) == ["s0__s0__A ->", "s1__A ->"]
    assert circuit.parameters["s0__s0__decay_k"] == 0.5 and "s1__decay" in circuit.outputs
    assert load_model(archived(tmp_path / "a.omex", NESTED)) == circuit
    saved = hpcevo.save_circuit(circuit, tmp_path / "other/flat.xml")  # it needs no other file
    assert load_model(valid(saved)) == circuit


def test_a_submodels_time_is_converted(load):
    timed = model(
        *(parameter("x", 0), parameter("y"), rate_rule("x", "1"), rule("y", "delay(time, 1)")),
        event("e", "time > 2", delay="3", x="0"),
    )
    clock = {"base": model(parameter("f", 60)), "options": 'comp:timeConversionFactor="f"'}
    circuit = load(composed("a", inner={"a": timed}, **clock))
    formulas = circuit.rate_rules["s0__x"], circuit.definitions["s0__y"], circuit.events[0].delay
    found = [evaluate(circuit.expand(formula), {"f": 60, "t": 600}) for formula in formulas]
    assert found == pytest.approx([1 / 60, 9, 180])
    with pytest.raises(InputError, match="rateOf is not supported in a submodel with"):
        load(composed("a", inner={"a": model(parameter("y"), rule("y", "rateOf(c)"))}, **clock))


def test_nothing_outside_the_folder_or_the_archive_is_read(tmp_path):
    outside = written(tmp_path, {"decay.xml": DECAY})
    (folder := tmp_path / "own").mkdir()
    (folder / "link.xml").symlink_to(outside)
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/decay.xml"
        relative = "../decay.xml", "file:../decay.xml", "%2e%2e/decay.xml", "link.xml", "none.xml"
        for source in (url, outside, outside.as_uri(), *relative):
            files = {"top.xml": composed("a", sources={"a": source})}
            for path in (written(folder, files), archived(folder / "a.omex", files)):
                with pytest.raises(InputError, match="top.xml: It takes a submodel from"):
                    load_model(path)
        unused = composed("own", sources={"a": url}, inner={"own": model(species("A", 1))})
        assert "s0__A" in load_model(written(folder, {"top.xml": unused})).species
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


DOUBLING = {f"m{i}": composed(f"m{i + 1}", f"m{i + 1}") for i in range(25)} | {"m25": model()}
REFUSED = {
    "contains itself": composed("a", sources={"a": "top.xml"}),
    "There is no model 'b'": composed("b", inner={"a": DECAY}),
    "more than 1,000 submodels": composed("m0", inner=DOUBLING),
    "'0,5' is no number": composed(
        "a", inner={"a": model(parameter("x"), rule("x", "0.5")).replace("0.5", "0,5")}
    ),
    "top.xml: In assignmentRule 's0__x': Unknown name": composed(
        "a", inner={"a": model(parameter("x"), rule("x", "q"))}
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(tmp_path, message):
    with pytest.raises(InputError, match=message):
        load_model(written(tmp_path, {"top.xml": REFUSED[message]}))
