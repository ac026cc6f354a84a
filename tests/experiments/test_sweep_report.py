"""The page that compares a sweep's jobs."""

import re
from itertools import product
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

from dervec.experiments import run
from dervec.report import style
from dervec.report.sweep_figures import compare, swept_keys
from dervec.report.sweep_page import write_sweep_page
from dervec.report.sweep_plots import plots
from tests.helpers import write


def summary(saving, currency="USD", **settings):
    return {
        "study": "savings",
        "subject": "two homes",
        "start": "2024-01-01T00:00:00-08:00",
        "days": 73,  # a fifth of a year
        "synthetic": False,
        "lps_solved": 146,
        "warnings": [],
        "currency": currency,
        "settings": settings,
        "headline": {"savings": {"mine": {"savings": {"median": saving}}}},
    }


def compared(jobs):
    summaries = dict(enumerate(jobs))
    return compare(summaries, swept_keys(summaries))


def drawn(plot):
    plot.draw(figure := Figure())
    return figure.axes[0]


def page():
    return Path("out/report.html").read_text(encoding="utf-8")


def test_numbers_are_lines_in_their_order_and_an_idle_key_is_named():
    grid = product([1, 3], [10, 0.5, 2], [0, 1])
    (saving,) = compared(summary(100 * p + kw, policy=p, kw=kw, seed=s) for p, kw, s in grid)
    assert saving.finding() == (
        "The median home's saving runs from $502 a year with policy=1 and kw=0.5, to $1,550 with "
        "policy=3 and kw=10. It moves most with policy. It does not change with seed."
    )
    (plot,) = plots(saving)
    assert [list(dict(line.get_xydata()).items()) for line in drawn(plot).lines] == [
        [(0.5, 502.5), (2, 510), (10, 550)],
        [(0.5, 1502.5), (2, 1510), (10, 1550)],
    ]


def test_other_values_are_bars_and_currencies_stay_apart():
    pounds, francs = compared(
        [
            summary(10, "GBP", tariff="rates/a.yaml", solver="exact"),
            summary(-20, "£", tariff="rates/b.yaml", solver="dp"),  # which the tariff chose
            summary(900, "CHF", tariff="rates/c.yaml", solver="exact"),
        ]
    )
    assert "from -£100 a year with tariff=b.yaml, to £50 with tariff=a.yaml." in pounds.finding()
    assert [bar.get_width() for bar in drawn(*plots(pounds)).patches] == [50, -100]
    assert francs.finding().endswith("is 4,500 CHF a year in job 2.") and not plots(francs)


def test_too_many_lines_become_a_plot_for_each_key():
    (saving,) = compared(summary(a + b, a=a, b=b) for a, b in product(range(8), range(9)))
    by_a, _ = plots(saving)
    assert drawn(by_a).lines[1].get_ydata().tolist() == [5 * (a + 4) for a in range(8)]


def test_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.setattr(style, "render", lambda *_: {"png": b" "})
    jobs = {n: summary(n, '"><x>' + "ab"[n % 2], tariff=f"<x>{n}") for n in range(4)}
    jobs[0] |= {"warnings": ["<x>"]}
    write_sweep_page(tmp_path / "page.html", jobs)
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<x>" not in text and "Job 0: &lt;x&gt;" in text and "currencies differ" in text


def test_patterns_are_explained_where_they_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(style, "render", lambda *_: {"png": b" "})
    job = summary(1)
    job["headline"]["grid_impact"] = {"export_passes_import_at": {"forward": 0.8, "reverse": 0.6}}
    write_sweep_page(tmp_path / "page.html", {0: job})
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "pattern=forward" in text and "with forward, the homes that save the most" in text


@pytest.mark.slow
def test_the_page_follows_a_sweep_that_grows_and_goes_with_one_that_is_replaced(go, monkeypatch):
    assert go("-m", "policy=1")[0] == 0 and "ran one job" in page()
    assert go("-m", "policy=1,3", "csv=true")[0] == 0 and "2 jobs, over policy (1, 3)." in page()
    assert re.findall(r'href="(.*?)"', page()) == ["0/report.html", "1/report.html"]
    yearly = pd.read_csv("out/1/households.csv")["savings"].median() * 365 / 2
    assert f"to ${yearly:,.0f} with policy=3" in page() and Path("out/0/households.csv").exists()
    assert "holds a sweep" in go()[1]
    monkeypatch.setattr(run, "solve_study", lambda *_: Path("gone").read_text())
    assert go("-m", "policy=4", "overwrite=true")[0] == 1 and not Path("out/report.html").exists()


def test_another_report_is_refused_before_any_job(go):
    Path("out").mkdir()
    mine = write(Path("out/report.html"), "mine")
    assert "report.html is there already" in go("-m", "policy=1,3", "overwrite=true")[1]
    assert list(Path("out").iterdir()) == [mine] and page() == "mine"
    mine.unlink()
    assert go("study=inspect")[0] == 0
    assert "results of a single run" in go("-m", "policy=1,3", "overwrite=true")[1]
