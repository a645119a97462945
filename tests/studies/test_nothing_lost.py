import pytest

import evojax_opt as eo
from evojax_opt.cli.main import main

THEIRS = "problem,dim,algorithm,run,error\nsphere,5,PSO,1,0.012\nsphere,5,PSO,2,3.5\n"
STUDY = """
runs = 2
max_evals = 500
problems = [{name = "classic/sphere", dim = 5}]
algorithms = [{name = "de"}]
results = [{file = "runs.csv"}]
"""
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs.csv").write_text(THEIRS)
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path


@pytest.mark.slow
def test_a_report_leaves_the_users_files_and_edits_alone(folder):
    assert main(["study", "s.toml", "--out", "."]) == 0
    (folder / "tables/means.tex").write_text("edited")
    assert main(["report", "."]) == 0
    assert (folder / "runs.csv").read_text() == THEIRS
    assert (folder / "tables/means.tex").read_text() == "edited"
    assert "tabular" in (folder / "tables/means.new.tex").read_text()
    assert len((folder / "runs.new.csv").read_text().splitlines()) == 5
    assert 'href="runs.new.csv"' in (folder / "report.html").read_text("utf-8")


def test_results_from_outside_outlive_the_study_that_named_them(folder):
    def algorithms(**options):
        return {cell.algorithm for cell in eo.load_study("out", **options).cells}

    eo.study("s.toml", out="out")
    (folder / "runs.csv").write_text(THEIRS.replace("PSO", "ABC"))
    eo.study("s.toml", out="out")
    assert algorithms() == {"de", "ABC"}
    problem = {"name": "classic/sphere", "dim": 5}
    eo.study({"problems": problem, "algorithms": "de", "runs": 2, "max_evals": 500}, out="out")
    assert algorithms() == {"de"}
    assert algorithms(everything=True) == {"de", "ABC", "PSO"}
