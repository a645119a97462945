"""The `decompose` command and its picture."""

import json

import numpy as np
import pytest
from PIL import Image

from evojax_opt.api.decompose import Decomposition
from evojax_opt.cli.main import main
from evojax_opt.plots.interactions import plot_interactions

COMMAND = ["decompose", "--problem", "sayed/f6", "--method", "rdg3"]


def test_the_command_prints_groups_and_accuracy(capsys, tmp_path):
    assert main([*COMMAND, "--out", str(tmp_path / "matrix.svg")]) == 0
    printed = capsys.readouterr().out
    for text in ("3 groups, 86 separable", "5-9, 89", "These are the true groups", "100% of all"):
        assert text in printed
    assert "The 14 grouped variables" in (tmp_path / "matrix.svg").read_text("utf-8")


def test_json_shows_that_the_papers_reach_misses_rosenbrocks_links(capsys):
    assert main([*COMMAND, "--set", "reach=1", "--json"]) == 0
    [record] = json.loads(capsys.readouterr().out)
    assert (record["groups"], record["evals"]) == ([], 1 + 3 * 99)
    assert (record["accuracy"]["interacting"], record["accuracy"]["same_groups"]) == (0, False)


def test_the_command_gives_no_accuracy_without_known_groups(capsys):
    flags = ["--problem", "classic/sphere", "--dim", "4", "--method", "random", "--json"]
    assert main(["decompose", *flags]) == 0
    [record] = json.loads(capsys.readouterr().out)
    assert (record["groups"], record["evals"], record["accuracy"]) == ([[0, 1, 2, 3]], 0, None)


@pytest.mark.parametrize(
    ("flags", "message"), [(["--out", "matrix.gif"], ".png"), (["--set", "seed=1"], "seed")]
)
def test_the_command_refuses_before_it_computes(capsys, flags, message):
    assert main([*COMMAND, *flags]) == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert message in printed.err


def test_groupings_are_listed(capsys):
    assert main(["list", "groupings"]) == 0
    printed = capsys.readouterr().out
    assert "limit=50 reach=0.9" in printed
    assert "classic" not in printed


def test_a_lone_pair_shows_among_1000_variables(tmp_path):
    def blue_pixels_above_the_legend(found):
        with Image.open(plot_interactions(found, tmp_path / "matrix.png")) as image:
            pixels = np.asarray(image, int)[: image.height * 9 // 10, : image.width // 2]
        return np.sum(pixels[..., 2] - pixels[..., 0] > 60)

    pair = Decomposition([np.array([9, 889])], np.delete(np.arange(1000), [9, 889]), 0, "rdg3")
    assert blue_pixels_above_the_legend(pair) >= 18
    assert blue_pixels_above_the_legend(Decomposition([], np.arange(1000), 0, "rdg3")) == 0
