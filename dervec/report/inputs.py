"""The section on what was understood from the files."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from dervec.errors import some
from dervec.report import style, words
from dervec.report.names import Labels
from dervec.report.section import Plot, Section, TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FILES_SHOWN = 8  # for each key
_MOST_LINES = 7
_AXES = {"load": "Load (kW)", "irradiance": "Sun (W/m²)", "wholesale": "Price (per MWh)"}
_USUAL_PEAKS = {
    "load": "Homes mostly peak in the evening.",
    "irradiance": "The sun should peak near noon, or an hour later under summer time.",
}


def _describe(file: Any) -> str:
    period = (
        "no readings"
        if pd.isna(file.first_hour)
        else f"{file.first_hour:%Y-%m-%d %H:%M} to {file.last_hour:%Y-%m-%d %H:%M}"
    )
    is_summed = file.series > 1 and file.key != "data.wholesale"
    return (
        f"{file.key} {file.file}: {file.format}; {file.columns}; {file.unit} every "
        f"{file.interval_minutes:g} minutes; {file.clock}; {period}; {file.series:,} series, "
        f"{file.hours:,.10g} hours, {round(file.missing_hours, 2):,.10g} missing; "
        f"{file.total:,.3f} {file.total_unit}{' in all' * is_summed}."
    )


def _describe_systems(systems: pd.DataFrame) -> str:
    ranges = [
        f"{name} {' to '.join(dict.fromkeys(f'{end:g}' for end in (values.min(), values.max())))} "
        f"for {values.count():,}"
        for name, values in systems.select_dtypes("number").items()
        if values.count()
    ]
    return "; ".join([f"data.systems: {words.counted(len(systems), 'household')}", *ranges]) + "."


def describe_attributes(attributes: pd.DataFrame | None, weight: str | None) -> list[str]:
    if attributes is None:
        return []
    counts = "Every home counts once"
    if weight in attributes:
        counts = (
            f"By the column '{weight}', they stand for {attributes[weight].sum():,.10g} customers"
        )
    columns = some(attributes.columns, 20)
    return [
        f"data.attributes gives {words.counted(len(attributes), 'household')} the "
        f"column{'s' * (attributes.shape[1] != 1)} {columns}. {counts}."
    ]


def inputs_section(frames: dict[str, pd.DataFrame]) -> Section:
    section = Section("Inputs")
    if (files := frames.get("files")) is not None:
        shown = files.groupby("key", sort=False).head(_MOST_FILES_SHOWN)
        section.findings += [_describe(file) for file in shown.itertuples()]
        if len(shown) < len(files):
            section.findings.append(
                f"{len(files) - len(shown):,} more files are described in files.parquet."
            )
        section.figures = {
            "files": len(files),
            "meters_kwh": files.loc[files["key"] == "data.meters", "total"].sum(),
        }
    if (systems := frames.get("systems")) is not None:
        section.findings.append(_describe_systems(systems))
    if (homes := frames.get("meters")) is not None:
        cells = pd.DataFrame(
            {
                "Household": homes["household"],
                "First hour": homes["first"].dt.strftime("%Y-%m-%d %H:%M").fillna(""),
                "Last hour": homes["last"].dt.strftime("%Y-%m-%d %H:%M").fillna(""),
                "Total (kWh)": homes["kwh"].fillna(0).map("{:,.3f}".format),
                "Gaps (hours)": homes["missing_hours"].round(2),
                "Excluded because": homes["reason"],
            }
        )
        if not homes["reason"].fillna("").any():
            del cells["Excluded because"]
        how = (
            "Totals are of all the readings, before any gap is filled. Gaps are counted within "
            "the study's period."
        )
        section.items.append(TextTable("Households", how, cells))
    if (days := frames.get("mean_day")) is not None:
        drawn = days.drop_duplicates(["quantity", "series"]).groupby("quantity").head(_MOST_LINES)
        labels = Labels(drawn["series"], "Series")

        def draw(figure: "Figure") -> None:
            quantities = days.groupby("quantity", sort=False)
            panels = figure.subplots(len(quantities), 1, sharex=True, squeeze=False)[:, 0]
            for axes, (quantity, rows) in zip(panels, quantities, strict=True):
                for index, (name, series) in zip(
                    range(_MOST_LINES), rows.groupby("series", sort=False), strict=False
                ):
                    style.by_hour(
                        axes, series["mean"], label=labels[str(name)], **style.line(index)
                    )
                axes.axvline(12, color=style.GREY, linewidth=0.8, linestyle=":")
                axes.set_ylabel(_AXES[str(quantity)])
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
                axes.label_outer()

        expected = [text for name, text in _USUAL_PEAKS.items() if (days["quantity"] == name).any()]
        how = " ".join(["The dotted line is noon.", *expected])
        how += " A peak at another time may mean that a file's clock is shifted." * bool(expected)
        if len(drawn) < len(days.drop_duplicates(["quantity", "series"])):
            how += f" Only the first {_MOST_LINES} series of each kind are drawn."
        how += labels.key
        section.items.insert(
            0,
            Plot(
                "mean_day", "The mean day", how, draw, (7.5, 0.8 + 1.8 * days["quantity"].nunique())
            ),
        )
    return section
