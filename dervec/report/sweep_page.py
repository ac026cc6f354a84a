"""report.html for a sweep: one page that compares the jobs, made from their summaries."""

import base64
from collections.abc import Iterator
from html import escape
from pathlib import Path

import pandas as pd

from dervec.atomic import atomic_path
from dervec.report import curves, style
from dervec.report.headlines import MEANINGS
from dervec.report.page import STYLE, bullets
from dervec.report.section import SYNTHETIC_NOTICE, Plot
from dervec.report.sweep_figures import Compared, Summaries, compare, swept_keys
from dervec.report.sweep_plots import path_plots, plots
from dervec.report.words import WHO_ADOPTS

_SIGNATURE = '<!doctype html><html lang="en"><head><meta name="generator" content="dervec sweep">'
_MOST_VALUES_NAMED = 6
_GRID = """
.plots { display: grid; gap: 0 2rem; grid-template-columns: repeat(auto-fill, minmax(18rem, 1fr)); }
.plots h3, .subject { overflow-wrap: anywhere; } .plots h3 { font-size: 1rem; }
.jobs th { vertical-align: bottom; } .jobs td { white-space: nowrap; }
.jobs td.key { white-space: normal; } .plots img { min-width: 0; }
"""


def is_sweep_page(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE.encode()


def _opening(keys: pd.DataFrame) -> str:
    def tried(key: str) -> str:
        values = keys[key].unique()
        many = len(values) > _MOST_VALUES_NAMED
        return f"{key} ({f'{len(values)} values' if many else ', '.join(values)})"

    swept = " and ".join(map(tried, keys.columns.drop("job", errors="ignore")))
    jobs = "one job" if len(keys) == 1 else f"{len(keys):,} jobs"
    return f"This sweep ran {jobs}{f', over {swept}' if swept else ''}."


def _cautions(summaries: Summaries) -> Iterator[str]:
    solved = [summary for summary in summaries.values() if "currency" in summary]
    if len({summary["subject"] for summary in solved}) > 1:
        yield "The jobs do not all cover the same homes and period."
    if len({summary.get("currency") for summary in solved}) > 1:
        yield "The jobs' currencies differ. Nothing is converted, so each has figures of its own."


def _adoption_cautions(summaries: Summaries) -> Iterator[str]:
    paths = [each["headline"].get("adoption") for each in summaries.values()]
    if last_years := sorted({str(path["year"]) for path in paths if path}):
        yield (
            f"The last year is {' or '.join(last_years)}. These are scenarios, not forecasts: "
            "the default innovation, imitation and ceiling are borrowed from NREL's dGen."
        )


def _pooling_cautions(summaries: Summaries) -> Iterator[str]:
    """Coordination's saving counts what one bill saves with no system at all."""
    pooled = {
        job: share
        for job, summary in summaries.items()
        for figures in summary["headline"].get("coordination", {}).values()
        if (share := figures.get("no_adoption_vca_share") or 0) >= curves.LEAST_SHARE
    }
    if pooled:
        ends = dict.fromkeys(f"{end(pooled.values()):.1%}" for end in (min, max))
        yield (
            f"In {_jobs(list(pooled), summaries)}, one bill saves {' to '.join(ends)} before any "
            "home adopts. What coordination saves includes that gain from pooling the bills."
        )


def _jobs(jobs: list[int], summaries: Summaries) -> str:
    if len(jobs) == len(summaries):
        return "every job"
    return f"job{'s' * (len(jobs) > 1)} {', '.join(map(str, jobs))}"


def _warnings(summaries: Summaries) -> Iterator[str]:
    jobs_with: dict[str, list[int]] = {}
    for job, summary in summaries.items():
        for text in summary["warnings"]:
            jobs_with.setdefault(text, []).append(job)
    for text, jobs in jobs_with.items():
        yield f"{_jobs(jobs, summaries).capitalize()}: {text}"


def _figure(plot: Plot, synthetic: bool) -> str:
    encoded = base64.b64encode(style.render(plot, synthetic, ("png",))["png"]).decode()
    title = escape(plot.title)
    return (
        f'<figure><h3>{title}</h3><img alt="{title}" src="data:image/png;base64,{encoded}">'
        f'<figcaption class="how">{escape(plot.how_to_read)}</figcaption></figure>'
    )


def _job_table(keys: pd.DataFrame, compared: list[Compared]) -> str:
    """A job with several tariffs or patterns has a line for each in its cells."""
    keys = keys.drop(columns="job", errors="ignore")
    columns = {key: {job: [text] for job, text in keys[key].items()} for key in keys.columns}
    for each in compared:
        name, per = each.headline.name.removeprefix("The "), each.headline.per
        heading = f"{name} ({per})" if per else name
        cells = columns.setdefault(heading[0].upper() + heading[1:], {})
        for job, line in each.lines():
            cells.setdefault(job, []).append(line)
    headings = (escape(str(name)).replace(".", ".<wbr>") for name in ("Report", *columns))
    rows = ["".join(f"<th>{heading}</th>" for heading in headings)]
    for job in keys.index:
        row = f'<td><a href="{job}/report.html">Job {job}</a></td>'
        for name, cells in columns.items():
            opening = '<td class="key">' if name in keys else "<td>"
            row += f"{opening}{'<br>'.join(map(escape, cells.get(job, ['-'])))}</td>"
        rows.append(row)
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div class="table"><table class="jobs">{body}</table></div>'


def _parts(summaries: Summaries) -> Iterator[str]:
    keys = swept_keys(summaries)
    compared = compare(summaries, keys)
    synthetic = any(summary["synthetic"] for summary in summaries.values())
    studies = ", ".join(dict.fromkeys(summary["study"] for summary in summaries.values()))
    subjects = {summary["subject"] for summary in summaries.values()}
    title = f"dervec: a sweep of {escape(studies)}"
    yield f'{_SIGNATURE}<meta charset="utf-8"><title>{title}</title>'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<style>{STYLE}{_GRID}</style></head><body><h1>{title}</h1>"
    if len(subjects) == 1:
        yield f'<p class="subject">{escape(subjects.pop())}</p>'
    if synthetic:
        yield f'<p class="notice">{SYNTHETIC_NOTICE}</p>'
    findings = [_opening(keys), *_cautions(summaries), *(each.finding() for each in compared)]
    findings += [*_pooling_cautions(summaries), *_adoption_cautions(summaries)]
    yield "<h2>Findings</h2>" + bullets(findings)
    if "cv" in keys:
        yield '<p class="how">cv is the forecast\'s error: 0.5 is 50% of the mean load or PV.</p>'
    named = {name for each in compared if "pattern" in each.keys for name in each.keys["pattern"]}
    if known := [name for name in WHO_ADOPTS if name in named]:
        patterns = "; ".join(f"with {name}, {WHO_ADOPTS[name]}" for name in known)
        yield f'<p class="how">The pattern says who adopts first: {patterns}.</p>'
    for group, meaning in MEANINGS.items():
        if any(group in summary["headline"] for summary in summaries.values()):
            yield f'<p class="how">{escape(meaning)}</p>'
    yield from (_figure(plot, synthetic) for plot in path_plots(summaries, keys))
    if figures := [_figure(plot, synthetic) for each in compared for plot in plots(each)]:
        yield f'<h2>The figures that change</h2><div class="plots">{"".join(figures)}</div>'
    groups: dict[str, list[Compared]] = {"savings": []}
    for each in compared:
        groups.setdefault(each.headline.group, []).append(each)
    yield "<h2>The jobs</h2>" + _job_table(keys, groups.pop("savings"))
    for group, own in groups.items():
        jobs = sorted({job for each in own for job in each.jobs})
        yield f"<h3>{group.replace('_', ' ').capitalize()}</h3>{_job_table(keys.loc[jobs], own)}"
    if any(each.jobs.nunique() < len(summaries) for each in compared):
        yield '<p class="how">A dash is a figure that the job does not have, or never reaches.</p>'
    warned = list(_warnings(summaries))
    yield "<h2>Warnings</h2>" + (bullets(warned) if warned else "<p>There were no warnings.</p>")
    yield "</body></html>"


def write_sweep_page(path: Path, summaries: Summaries) -> None:
    """`summaries` are those of the finished jobs beside `path`, by their numbers."""
    text = "\n".join(_parts(summaries))
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
