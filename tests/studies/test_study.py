import pandas as pd
import pytest

import lrexplore as lx
from lrexplore.cli import main
from lrexplore.io.strain.writer import write_strain
from lrexplore.studies import study

pytestmark = pytest.mark.filterwarnings("ignore::lrexplore.SearchWarning")


@pytest.fixture
def command(tmp_path):
    lx.write_bank(lx.read_bank("demo").within(90, 450)[::4], tmp_path / "bank.h5")
    options = "--injection-count 24 --populations imbh --workers 1 --quiet --duration 64"
    return [
        "study",
        "-o",
        str(tmp_path / "out"),
        "--bank",
        str(tmp_path / "bank.h5"),
        *options.split(),
    ]


def test_a_small_study_has_the_shipped_form_and_is_not_searched_twice(
    command, tmp_path, capsys, monkeypatch
):
    assert main([*command, "--gaussian-share", "0.5"]) == 0
    first, shipped = capsys.readouterr().out, lx.study_results()
    table = pd.read_csv(tmp_path / "out" / "study.csv")
    assert list(table) == list(shipped)
    for column in ("noise", "comparison", "far_hz"):
        assert list(table[column].unique()) == list(shipped[column].unique())
    monkeypatch.delattr(study, "search")
    assert main([*command, "--gaussian-share", "0.5"]) == 0
    assert capsys.readouterr().out == first and "bank-ξ²" in first


def test_a_gps_interval_searches_what_is_downloaded(command, tmp_path, monkeypatch):
    sources = lx.Simulation(dict.fromkeys(["H1", "L1"], "ligo-o3"), 100).sources().values()
    files = [path for source in sources for path in write_strain(source, tmp_path / "strain")]
    monkeypatch.setattr(study, "fetch_interval", lambda *span, progress: (files, span))
    assert main([*command, "--gps", "1240000010", "1240000074"]) == 0
    assert set(pd.read_csv(tmp_path / "out" / "study.csv")["noise"]) == {"real"}
    assert lx.open_run(next((tmp_path / "out").glob("*.h5"))).live_time == 60


def test_the_shipped_table_draws():
    figure = lx.plots.study(lx.study_results().query("comparison == 'bank-ξ²'"))
    assert len(figure.axes) == 2 and all(len(axes.lines) > 4 for axes in figure.axes)
