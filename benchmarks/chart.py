"""Draws docs/performance.png from the figures that `make bench` and `make bench-scale` save."""

import json
from pathlib import Path

from matplotlib.figure import Figure

from dervec.report import style
from dervec.report.section import Plot

SAVED = Path("results/benchmarks")


def draw(figure: Figure) -> None:
    solvers, scale = (
        json.loads((SAVED / f"{name}.json").read_text()) for name in ("solvers", "scale")
    )
    speed, time = figure.subplots(1, 2, width_ratios=(3, 2))
    solvers.sort(key=lambda row: row["ratio"])
    for place, row in enumerate(solvers):
        ratio, ours = row["ratio"], row["method"].startswith("simulate")
        speed.plot(
            [1, ratio],
            [place] * 2,
            color=style.BLUE if ours else style.GREY,
            marker="o",
            markevery=[1],
        )
        label = f"{ratio:,.0f}x" if ratio > 20 else f"{ratio:.2g}x"
        speed.annotate(
            label, (max(ratio, 1), place), (7, 0), textcoords="offset points", va="center"
        )
    speed.set_yticks(range(len(solvers)), [row["method"] for row in solvers])
    speed.set(xscale="log", xlim=(0.03, 30_000), xlabel="Speed on one core (times warm HiGHS)")
    speed.xaxis.set_major_formatter("{x:,g}")

    homes, minutes = [row["homes"] / 1000 for row in scale], [row["seconds"] / 60 for row in scale]
    time.plot(homes, minutes, marker="o", **style.line(0))
    time.set(
        xlabel="Homes (thousands)", ylabel="study=paper on two cores (minutes)", xlim=0, ylim=0
    )


if __name__ == "__main__":
    Path("docs/performance.png").write_bytes(
        style.render(Plot("", "", "", draw, (9.0, 3.4)), False)["png"]
    )
