import pickle

import numpy as np
import pytest

import latentqr as lq

Y, X = np.arange(12.0).reshape(4, 3), np.cos(np.arange(24.0)).reshape(4, 3, 2)


def spoiled(array, value):
    array = array.copy()
    array[1, 2] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tau": 0}, "tau must lie strictly between"),
        ({"tau": 50}, "as a fraction"),
        ({"tau": np.nan}, "tau must lie"),
        ({"tau": [0.1, 0.5]}, "tau must be one real number"),
        ({"nu1": -1}, "nu1 is negative"),
        ({"nu2": np.nan}, "nu2 is NaN"),
        ({"nu2": None}, "nu2 must be one real number"),
        ({"loss": "squared", "y": Y * 1e-200}, "Rescale y"),
        ({"bound": -1}, "bound is negative"),
        ({"loss": "huber"}, "loss is 'huber'"),
        ({"weights": [1, -1]}, r"weights\[1\] is -1"),
        ({"weights": [1, np.inf]}, r"weights\[1\] is inf"),
        ({"weights": [1]}, "x has 2 columns"),
        ({"y": spoiled(Y, np.inf)}, r"y\[1, 2\] is infinite"),
        ({"x": spoiled(X, np.inf)}, r"x\[1, 2, 0\] is infinite"),
        ({"x": spoiled(X, np.nan)}, r"x\[1, 2, 0\] is NaN"),
        ({"y": Y * np.nan}, "no observed cell"),
        ({"y": Y.ravel()}, r"shape \(n, T\)"),
        ({"y": [[1, 2], [3]]}, "y is not a rectangular array"),
        ({"y": Y * 1j}, "y is not a rectangular array of real"),
        ({"x": X.transpose(1, 0, 2)}, r"transposed: use x.transpose\(1, 0, 2\)"),
        ({"x": X.transpose(2, 0, 1)}, r"transposed: use x.transpose\(1, 2, 0\)"),
        ({"x": X[:, :, 0]}, "For one covariate"),
        ({"x": X.reshape(12, 2)}, "reshape"),
    ],
)
def test_bad_input_names_the_argument_and_the_cause(change, message):
    with pytest.raises(ValueError, match=message):
        lq.Problem(**({"y": Y, "x": X} | change))


@pytest.mark.parametrize(
    "convert", [np.ndarray.tolist, np.int64, np.float32, np.ma.array, np.asfortranarray]
)
def test_any_kind_of_array_gives_the_same_problem(convert):
    x = np.round(9 * X)
    problem = lq.Problem(convert(Y), convert(x))
    assert np.array_equal(problem.y, Y) and np.array_equal(problem.x, x)


def test_a_mask_marks_missing_cells_and_x_is_ignored_there():
    problem = lq.Problem(np.ma.masked_equal(Y.astype(int), 5), spoiled(X, np.inf))
    assert problem.n_observed == 11
    assert problem.weights == pytest.approx(np.sqrt((X[Y != 5] ** 2).mean(axis=0)))


def test_the_callers_arrays_are_neither_changed_nor_shared():
    y, x = spoiled(Y, np.nan), X.copy()
    x.flags.writeable = False
    problem = lq.Problem(y, x)
    lq.solve(problem)
    y[0, 0] = 99
    assert np.array_equal(x, X) and problem.y[0, 0] == 0
    with pytest.raises(ValueError, match="read-only"):
        problem.y[0, 0] = 1


def test_default_weights_survive_extreme_columns():
    problem = lq.Problem(Y, np.ones((4, 3, 2)) * [1e-200, 1e200])
    assert problem.weights == pytest.approx([1e-200, 1e200], rel=1e-12, abs=0)


def test_replace_validates_and_a_problem_pickles():
    problem = lq.Problem(Y, X, tau=0.2)
    again = pickle.loads(pickle.dumps(problem.replace(nu2=3)))
    assert (again.tau, again.nu2) == (0.2, 3)
    with pytest.raises(ValueError, match="tau"):
        problem.replace(tau=2)


def test_a_panel_beyond_memory_is_refused_with_its_size():
    y = np.broadcast_to(0.0, (10**6, 10**5))
    with pytest.raises(MemoryError, match=r"would need about [\d,.]+ GiB"):
        lq.Problem(y)
