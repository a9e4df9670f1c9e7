import re
from dataclasses import replace
from html import escape
from pathlib import Path

import pytest

import lrexplore as lx
from lrexplore.cli import main
from lrexplore.results.text import ifar_text, rate_words


def report(run, folder, **options):
    lx.plots.write_report(run, folder / "report.html", **{"sky_maps": 0} | options)
    return (folder / "report.html").read_text()


def test_the_demo_report_is_complete_and_self_contained(demo, tmp_path):
    page, events = report(demo, tmp_path, baseline=demo.rerank("o3")), demo.events()
    for target in re.findall(r'(?:src|href)="([^"]{,40})', page):
        assert target.startswith("data:") or f'id="{target.removeprefix("#")}"' in page
    significant, glitch = (
        events.query("is_signal"),
        events.query("p_astro < 0.5")["snr_net"].idxmax(),
    )
    assert "simulated strain" in page and f"{len(significant)} are significant" in page
    assert all(f'id="event-{event}"' in page for event in [*significant.index, glitch])
    captions = re.findall(r'(?:<figcaption|class="caption")>([^<]*)', page)
    assert len(captions) == len(set(captions)) > 8 and "no strain was kept" not in page
    assert page.index("Coincidences against the time slides") < page.index("<table")
    assert escape(ifar_text(events["ifar_yr"][0], True)) in page and "billion" not in page
    assert "no trigger, SNR" in page and f"--sky-maps {len(significant)}" in page
    missed = demo.found_missed(3.8e-7).query("reason != ''").nlargest(1, "optimal_snr")
    assert escape(missed["explanation"].item()) in page and "VT of B / A" in page
    for wanted in (f"{demo.events()['gps'][0]:.4f}", "Planted against found", "VT [Gpc³ yr]"):
        assert wanted in page
    assert f"Gates: {(demo.notes()['kind'] == 'gate').sum()}<" in page
    assert "no data given" not in page
    assert page.count("rate of one a month") == 2 and "(extrapolated)" not in page
    assert f"{demo.sensitive_volume(3.8e-7)['vt'][0]:.3g}" in page
    for name in demo.detectors:
        uses = re.findall(rf"<tr><td>{name}</td><td>[^<]*</td><td [^>]*>([\d,.]+)</td></tr>", page)
        assert sum(float(seconds.replace(",", "")) for seconds in uses) == pytest.approx(1800)


def test_names_are_escaped_and_one_detector_is_explained(single_run, tmp_path):
    names = {"bank": "<i>bank", "inputs": {"H1": ["<i>\udcff.hdf5"]}}
    products = replace(single_run.products, provenance=single_run.provenance | names)
    run = lx.Run(products, single_run.config)

    def factor(candidates, observation):
        return 0 * candidates.gps

    factor.name = "<i>$\\mine$"
    page = report(run.rerank(factors=[factor]), tmp_path)
    assert "<i>" not in page and "&lt;i&gt;bank" in page and "&lt;i&gt;$\\mine$" in page
    assert "no time slides" in page and "no injections" in page


def test_a_run_of_an_older_release_is_ranked_anew_and_says_so(tmp_path):
    run = lx.open_run(Path(__file__).parents[1] / "formats" / "run-2.h5")
    page = report(run, tmp_path, baseline=run)
    assert "An older release saved this run" in page and "exclusive IFAR" in page
    assert all(plot(run).axes for plot in (lx.plots.significance, lx.plots.counts, lx.plots.terms))


def test_the_command_reports_a_run_with_no_candidates(small_bank, tmp_path, capsys):
    quiet = lx.Simulation({"H1": "ligo-o3", "L1": "ligo-o3"}, 32, seed=3)
    run = lx.search(quiet, bank=small_bank[:2], workers=1, progress=False)
    assert run.events().empty
    run.save(path := tmp_path / "quiet.h5")
    assert main(["report", str(path)]) == 0
    assert "No candidate" in (tmp_path / "quiet.html").read_text()
    assert main(["report", str(path), "-o", str(path)]) == 2
    assert "would replace the input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("far", "words"),
    [
        (3.2e-8, "one a year"),
        (1 / 3600, "one an hour"),
        (1e-12, "one in 32,000 years"),
        (1e-6, "one in 12 days"),
        (0.1, "one in 10 seconds"),
        (0.0, "under one in a billion years"),
    ],
)
def test_a_rate_in_words(far, words):
    assert rate_words(far) == words
