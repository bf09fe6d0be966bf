"""`sdr-retro bench` compares like with like. How fast anything is, no test says."""

import json

import pytest

from sdr_retro.study.speed.answer import measure_answer
from sdr_retro.study.speed.commands import measure_loop
from sdr_retro.study.speed.figures import Figure
from tests.support.processes import cli


def test_the_et_and_its_baseline_make_the_same_burst():
    assert measure_answer(8, turns=1).disagreement < 1e-5


def test_a_loop_is_measured_in_every_process():
    cost = measure_loop(antennas=4, ers=1, blocks=300)
    assert cost.radio_s == pytest.approx(300 * 11.4e-3)
    assert sorted(cost.peak_mb) == ["air", "coordinator", "er0", "et", "starter"]


def test_a_figure_can_miss_its_goal():
    goals = {"at_most": 2}, {"at_least": 2}, {}
    assert [Figure("", "", 3, "", **goal).met for goal in goals] == [False, True, None]


def test_the_command_gives_each_ratio_with_what_it_was_made_from():
    figures = json.loads(cli("bench", "--only", "answer", "--json").stdout)["figures"]
    figure = figures["answer_64_over_copy"]
    assert figure["value"] == figure["measured"]["answer_s"] / figure["measured"]["copy_s"]
    assert len(figures) == 4
    assert cli("bench", "--only", "everything").returncode == 2
