"""All that release af1c7f0 offered is still there. Additions are allowed."""

import json
import shutil
from importlib.resources import files

import pytest
from hypothesis import Phase, given, seed, settings
from release import observe
from release.observe import DATA

import latentqr
from latentqr import validation

OFFERED = json.loads((DATA / "offered.json").read_text())
# Room for another platform's rounding, and for nothing else.
ROUNDING = 1e-12


def lost(old, new, keeps=lambda old, new: old == new):
    """The old entries that are gone, or that the new ones do not keep."""
    return {
        name: {"was": was, "is": new.get(name, "gone")}
        for name, was in old.items()
        if name not in new or not keeps(was, new[name])
    }


def takes_the_same_calls(old, new):
    if old is None or new is None:
        return old == new
    added = [p for p in new if p not in old]
    positional = [p for p in old if p[1].startswith("positional")]
    return (
        [p for p in new if p in old] == old
        and new[: len(positional)] == positional
        and all(len(p) == 3 or p[1].startswith("var") for p in added)
    )


def takes_the_same_values(old, new):
    choices = new["choices"] is None or set(old["choices"] or [None]) <= set(new["choices"])
    same = all(old[key] == new[key] for key in ("default", "nargs"))
    return choices and same and new["required"] <= old["required"]


def same_problem(old, new):
    scalars = pytest.approx([float(value) for value in old[1]], rel=ROUNDING, abs=0)
    return (
        new[0] == old[0]
        and [float(value) for value in new[1]] == scalars
        and new[2] == pytest.approx(old[2], rel=ROUNDING, abs=ROUNDING)
    )


def test_every_public_name_takes_the_calls_that_it_took():
    assert lost(OFFERED["names"], observe.names(), takes_the_same_calls) == {}


@pytest.mark.parametrize(
    ("changed", "allowed"),
    [
        (lambda a, b=1, c=2, *, d=3: None, True),
        (lambda a: None, False),
        (lambda a, b=2: None, False),
        (lambda a, c=2, b=1: None, False),
        (lambda a, *, b=1: None, False),
        (lambda a, b=1, *, c: None, False),
    ],
)
def test_a_signature_may_only_gain_defaults_at_its_end(changed, allowed):
    old = observe.signature(lambda a, b=1: None)
    assert takes_the_same_calls(old, observe.signature(changed)) == allowed


def test_every_command_keeps_its_flags_and_requires_no_new_one(cli):
    old, new = OFFERED["flags"], observe.flags(cli)
    assert lost(old, new, takes_the_same_values) == {}
    required = [name for name, flag in new.items() if flag["required"] and name not in old]
    commands = [name.split(" --")[0].split(" argument")[0] for name in required]
    assert [command for command in commands if f"{command} --help" in old] == []


def test_the_commands_write_the_same_keys_files_and_columns(cli, tmp_path):
    found = observe.outputs(cli, tmp_path)
    assert lost(OFFERED["files"], found["files"]) == {}
    assert lost(OFFERED["keys"], found["keys"], lambda old, new: set(old) <= set(new)) == {}
    assert lost(OFFERED["columns"], found["columns"]) == {}


def test_each_ending_keeps_its_exit_code(cli, tmp_path):
    assert observe.exit_codes(cli, tmp_path) == OFFERED["exit codes"]


def test_the_r_solver_is_where_it_was():
    assert (files("latentqr.validation") / "quantreg.R").is_file()


def test_the_default_corpus_is_exactly_the_same():
    found = {name: observe.fingerprint(case) for name, case in validation.corpus().items()}
    assert list(found) == list(OFFERED["corpus"])
    assert lost(OFFERED["corpus"], found, same_problem) == {}


def test_each_variant_selects_the_same_problems():
    assert list(validation.corpus(observe.VARIANTS)) == list(OFFERED["corpus"])
    assert observe.variants() == OFFERED["variants"]


def test_random_problems_have_the_released_variants_by_default():
    def drawn(strategy):
        found = []

        @seed(0)
        @settings(max_examples=20, database=None, phases=[Phase.generate])
        @given(strategy)
        def collect(problem):
            found.append(observe.fingerprint(problem))

        collect()
        return found

    default, named = validation.problems(), validation.problems(observe.VARIANTS)
    assert drawn(default) == drawn(named)


def test_the_stored_problem_and_answer_open_and_prove_the_planted_optimum():
    problem = latentqr.read_problem(DATA / "problem.json")
    assert same_problem(OFFERED["stored"]["problem"], observe.fingerprint(problem))
    proof = latentqr.certify(problem, **latentqr.read_answer(DATA / "answer.json"))
    solved_to = 1e-8
    assert proof.gap <= solved_to
    assert proof.objective == pytest.approx(OFFERED["stored"]["optimum"], rel=solved_to)


def test_a_half_finished_study_resumes_without_redoing_its_replication(cli, tmp_path):
    folder = shutil.copytree(DATA / "study", tmp_path / "study")
    first, second = (folder / f"replication-0000{k}.json" for k in (0, 1))
    # No run counts this many solves, so the total shows whether the stored result was used.
    marked = json.dumps({**json.loads(first.read_text()), "solves": 10**6})
    first.write_text(marked)
    result = cli(*observe.STUDY, "--reps", 2, "--out", folder)
    assert result.code == 0, result.err
    assert json.loads(result.out)["solves"] == 10**6 + json.loads(second.read_text())["solves"]
    assert first.read_text() == marked
