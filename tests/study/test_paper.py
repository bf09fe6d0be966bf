import csv
import json
import math

import pytest

from tests.support.processes import cli


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("paper")


@pytest.fixture(scope="module")
def result(folder):
    done = cli("paper", "--json", "--out", folder)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_numbers_are_those_of_an_independent_model(result, shared):
    reference = json.loads((shared / "reference/paper.json").read_text())
    assert result.keys() == reference.keys()
    for got, expected in zip(result["convergence"], reference["convergence"], strict=True):
        assert got.keys() == expected.keys()
        assert got["target_w"] == expected.pop("target_w")
        for state, powers in expected.items():
            assert got[state].keys() == powers.keys()
            for name, powers_w in powers.items():
                assert got[state][name] == pytest.approx(powers_w, rel=1e-6, abs=0)
    rows = zip(result["satisfied_percent"], reference["satisfied_percent"], strict=True)
    for got, expected in rows:
        assert got["target_w"] == expected["target_w"]
        assert got == pytest.approx(expected, abs=1)


def test_back_off_is_within_two_points_of_the_upper_bound(result, folder):
    for row, own in zip(result["satisfied_percent"], rows_of(folder / "figure4.csv"), strict=True):
        assert 0 <= row["upper_bound"] - float(own["back_off_rule"]) < 2


def test_each_figure_comes_with_its_data(result, folder):
    for name in "figure2", "figure3", "figure4", "gain":
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/Type3" not in (folder / f"{name}.pdf").read_bytes()
    last = [row for row in rows_of(folder / "figure3.csv") if row["rule"] == "paper"][-1]
    assert float(last["harvested_w"]) == pytest.approx(68.7e-6, rel=1e-3)
    figure4 = [float(row["paper"]) for row in rows_of(folder / "figure4.csv")]
    assert figure4 == [row["paper"] for row in result["satisfied_percent"]]
    for row in rows_of(folder / "gain.csv"):
        antennas = int(row["antennas"])
        # Four standard errors of 200 drops.
        near = {"rel": 4 / math.sqrt(200 * antennas)}
        assert float(row["conjugate_gain"]) == pytest.approx(antennas, **near)
        phase_only = 1 + (antennas - 1) * math.pi / 4
        assert float(row["phase_only_gain"]) == pytest.approx(phase_only, **near)


def test_figures_are_not_overwritten(tmp_path):
    (tmp_path / "figure4.csv").write_text("mine")
    done = cli("paper", "--out", tmp_path)
    assert (done.returncode, (tmp_path / "figure4.csv").read_text()) == (2, "mine")
    assert "--force" in done.stderr
