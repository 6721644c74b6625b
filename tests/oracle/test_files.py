import json
from dataclasses import asdict
from importlib.resources import files

import jsonschema
import numpy as np
import pytest

import latentqr as lq
from helpers import OPT_IN_VARIANTS, VARIANTS, small_problem
from latentqr.oracle.files import problem_arguments, problem_json

# A file as version 1 first wrote it. It must open unchanged in every later release.
VERSION_1 = """{"format": "latentqr-problem", "version": 1, "tau": 0.25, "nu1": 0.1, "nu2": "inf",
 "loss": "quantile", "bound": null, "weights": [2.0], "y": [[1.5, null], [3.0, 4.0]],
 "x": [[[1.0], [0.0]], [[2.0], [3.0]]]}"""


def parse_problem(content):
    return lq.Problem(**problem_arguments(content))


def schema(name):
    return json.loads((files("latentqr") / "data" / f"{name}.schema.json").read_text())


@pytest.mark.parametrize("variant", VARIANTS | OPT_IN_VARIANTS)
def test_files_meet_their_schemas_and_lose_no_digit(variant, tmp_path):
    problem = small_problem(**(VARIANTS | OPT_IN_VARIANTS)[variant])
    solution = lq.solve(problem)
    lq.write_problem(tmp_path / "problem", problem)
    lq.write_answer(tmp_path / "answer", solution)
    for name in ("problem", "answer"):
        jsonschema.validate(json.loads((tmp_path / name).read_text()), schema(name))
    version = json.loads((tmp_path / "problem").read_text())["version"]
    assert version == (1 if variant in VARIANTS else 2)
    assert lq.certify(problem, **lq.read_answer(tmp_path / "answer")).gap <= 1e-8
    np.testing.assert_equal(asdict(lq.read_problem(tmp_path / "problem")), asdict(problem))
    for key, value in lq.read_answer(tmp_path / "answer").items():
        assert np.array_equal(value, getattr(solution, key))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_version_1_file_opens_in_any_encoding(encoding):
    problem = parse_problem(VERSION_1.replace("\n", "\r\n").encode(encoding))
    assert (problem.tau, problem.nu2, problem.n_observed, *problem.weights) == (0.25, np.inf, 3, 2)


def test_vectors_of_one_may_be_bare_and_scalars_may_be_boxed():
    fields = json.loads(VERSION_1) | {"weights": 2, "x": [[1, None], [2, 3]], "tau": [0.25]}
    again = parse_problem(json.dumps(fields).encode())
    assert problem_json(again) == problem_json(parse_problem(VERSION_1.encode()))


@pytest.mark.parametrize(
    ("change", "message", "schema_sees_it"),
    [
        ({"version": 3, "new": 1}, '"version" is 3.*upgrade', True),
        ({"effects": "both"}, "'effects' is not in version 1", True),
        ({"version": 2, "effects": "firm"}, "effects is 'firm'", True),
        ({"format": "other"}, '"format"', True),
        ({"weight": [1]}, "'weight' is unknown. Did you mean 'weights'", True),
        ({"y": [[1, True], [2, 3]]}, r"y\[0\]\[1\] is true", True),
        ({"nu1": "0.1"}, 'nu1 is "0.1"', True),
        ({"tau": None}, "tau must lie", True),
        ({"y": [[1], [2, 3]]}, "y is not a rectangular", False),
        ({"x": [[[1]]]}, "x has shape", False),
    ],
)
def test_a_fault_in_a_problem_names_the_field(change, message, schema_sees_it):
    fields = json.loads(VERSION_1) | change
    with pytest.raises(ValueError, match=message):
        parse_problem(json.dumps(fields).encode())
    assert jsonschema.Draft202012Validator(schema("problem")).is_valid(fields) != schema_sees_it


@pytest.mark.parametrize(
    "content", [b"", b"[1]", b"{", b"\xff\xfe{", b"[" * 10**5, b'{"y":1,"y":2}']
)
def test_a_file_that_is_no_json_object_is_a_value_error(content):
    with pytest.raises(ValueError, match=r"empty|JSON|twice"):
        parse_problem(content)


@pytest.mark.parametrize("version", ['"1"', '"2"', "true", "null", "{}", "0", "1.5"])
def test_only_a_later_version_is_told_to_upgrade(version, tmp_path):
    path = tmp_path / "problem.json"
    path.write_text(VERSION_1.replace('"version": 1', f'"version": {version}'))
    with pytest.raises(ValueError, match='Write "version": 1') as caught:
        lq.read_problem(path)
    message = str(caught.value).removeprefix(str(path))
    assert "upgrade" not in message
    assert ("must be a number" in message) == (not version[0].isdigit())
