"""The flags that say how to read a file reach the fit."""

import json

import pytest

from helpers import grunfeld

OPTIONS = ["--entity", "firm", "--time", "year", "--nu1", 0, "--nu2", 0.1, "--no-infer", "--json"]


@pytest.fixture
def fit(cli, tmp_path):
    def run(frame, *options):
        frame.to_csv(tmp_path / "a.csv", index=False)
        return cli("fit", tmp_path / "a.csv", *OPTIONS, *options)

    return run


def params(result):
    return json.loads(result.out)["fits"][0]["params"]


def test_a_name_may_hold_a_comma(fit):
    plain = params(fit(grunfeld(), "--y", "invest", "--x", "value,capital"))
    frame, name = grunfeld().rename(columns={"value": "value, net"}), "value, net"
    found = params(fit(frame, "--y", "invest", "--x", f"{name},capital", "--free", name))
    assert found[name] == pytest.approx(plain["value"], rel=1e-4)


def test_a_listed_variable_may_hold_a_comma(fit):
    plain = params(fit(grunfeld(), "--y", "invest", "--x", "value,capital"))
    frame = grunfeld().rename(columns={"value": "value, net"})
    frame = frame.melt(["firm", "year"], value_name="cell")
    wide = frame.pivot(index=["firm", "variable"], columns="year", values="cell").reset_index()
    found = params(fit(wide, "--wide", "--y", "invest", "--x", "value, net,capital"))
    assert found["value, net"] == pytest.approx(plain["value"], rel=1e-4)


def test_codes_and_excluded_rows_are_counted(fit):
    frame = grunfeld().astype({"value": object})
    frame.loc[[30, 31], "value"] = ["B", "C"]
    result = fit(frame, "--formula", "invest ~ value", "--missing", "B,C", "--exclude", "IBM")
    assert "2 rows dropped: value missing" in result.err and "20 rows are left out" in result.err


def test_an_unknown_order_stops_only_what_depends_on_it(fit):
    frame = grunfeld().assign(year=lambda d: d.year.map(lambda year: chr(year - 1935 + 65)))
    result = fit(frame, "--formula", "invest ~ value")
    assert result.code == 0 and result.err.count("no known order") == 1
    for options in (["invest ~ lag(value)"], ["invest ~ value", "--block", 2]):
        result = fit(frame, "--formula", *options)
        assert result.code == 2 and "The order matters to" in result.err
