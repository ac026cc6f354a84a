"""Each headline figure of a sweep against the keys that were swept: its values and its finding."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from dervec.report.headlines import HEADLINES, Headline
from dervec.report.money import Money
from dervec.report.page import flattened
from dervec.report.typed import as_typed
from dervec.tariffs.currency import symbol

Summaries = dict[int, dict[str, Any]]  # by the job's number

_ROUNDING = 1e-6
# These may differ unswept: a tariff chooses its solver, and a sweep may be resumed with others.
_INCIDENTAL = "precision", "solver", "csv", "overwrite", "batch_size", "compile_cache"
_SERIES_KEYS = {"savings": "prices", "sharing": "homes", "rates": "candidate"}
_FEEDER_SERIES_KEY = "acting"  # alone or coordinated


def _without_folders(text: str) -> str:
    """A path's last part, or that of each file in a list or a mapping."""
    if text.startswith(("[", "{")):
        return re.sub(r"[^\[\]{},:]*/(?=[^\[\]{},:/]*\.\w+[\]},])", "", text)
    return PurePath(text).name or text


def _may_hold_paths(text: str) -> bool:
    return (
        text.startswith(("[", "{")) or bool(PurePath(text).suffix) or PurePath(text).is_absolute()
    )


def swept_keys(summaries: Summaries) -> pd.DataFrame:
    """A row for each job, and a column of text for each setting that tells the jobs apart."""
    settings = [flattened(summary["settings"]) for summary in summaries.values()]
    every_key = dict.fromkeys(key for each in settings for key in each if key != "out")
    keys = pd.DataFrame(
        {key: [as_typed(each.get(key)) for each in settings] for key in every_key},
        index=list(summaries),
    )
    for key in _INCIDENTAL:
        fewer = keys.drop(columns=key, errors="ignore")
        keys = fewer if fewer.duplicated().sum() == keys.duplicated().sum() else keys
    keys = keys.loc[:, keys.nunique() > 1]
    for key in keys.columns:
        names = keys[key].map(_without_folders)
        if all(map(_may_hold_paths, keys[key])) and names.nunique() == keys[key].nunique():
            keys[key] = names
    return (
        keys.assign(job=keys.index.astype(str)) if keys.empty or keys.duplicated().any() else keys
    )


@dataclass(frozen=True)
class Compared:
    """One headline, in one currency, across the jobs that have it."""

    headline: Headline
    money: Money
    title: str
    jobs: pd.Series  # this and the rest have a row for each value
    names: pd.Series  # of the tariffs, patterns or kinds of home
    values: pd.Series
    keys: pd.DataFrame  # those that the values change with
    idle_keys: list[str]  # swept too, to no effect on this figure
    jobs_without: int = 0  # that ran its study, and found no such figure

    @property
    def varies(self) -> bool:
        return self._amount(self.values.min()) != self._amount(self.values.max())

    def _amount(self, value: float) -> str:
        return self.headline.number(value, self.money)

    def _where(self, row: Any) -> str:
        return " and ".join(f"{key}={value}" for key, value in self.keys.loc[row].items())

    def finding(self) -> str:
        if not self.jobs_without:
            return self._range()
        others = (
            "One other job has" if self.jobs_without == 1 else f"{self.jobs_without} others have"
        )
        return f"{self._range()} {others} no such figure."

    def _range(self) -> str:
        low, high = (self._amount(value) for value in (self.values.min(), self.values.max()))
        per = f" {self.headline.per}".rstrip()
        if not self.varies:
            count = self.jobs.nunique()
            where = f"job {self.jobs.iloc[0]}" if count == 1 else f"each of {count} jobs"
            return f"{self.title} is {low}{per} in {where}."
        idle = f" It does not change with {' or '.join(self.idle_keys)}." * bool(self.idle_keys)
        return (
            f"{self.title} runs from {low}{per} with {self._where(self.values.idxmin())}, to "
            f"{high} with {self._where(self.values.idxmax())}.{self._strongest_key()}{idle}"
        )

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each job's number and value, with a name if the job has several."""
        several = self.jobs.duplicated().any()
        for job, name, value in zip(self.jobs, self.names, self.values, strict=True):
            yield job, f"{name}: " * bool(several) + self._amount(value)

    def _strongest_key(self) -> str:
        """Means by key can be set side by side only if every combination was run."""
        if self.keys.shape[1] < 2 or self.keys.nunique().prod() != len(self.keys.value_counts()):
            return ""
        spans = {key: np.ptp(self.values.groupby(self.keys[key]).mean()) for key in self.keys}
        second, first = sorted(spans, key=spans.__getitem__)[-2:]
        return f" It moves most with {first}." if spans[first] > 1.1 * spans[second] else ""


def _idle_keys(keys: pd.DataFrame, values: pd.Series) -> list[str]:
    """Those that were varied while the rest stood still, and left the values as they were."""
    idle: list[str] = []
    for key in keys:
        if rest := [keys[other] for other in keys if other not in (key, *idle)]:
            alike = values.groupby(rest)
            was_tried = (keys[key].groupby(rest).nunique() > 1).any()
            if was_tried and (alike.max() - alike.min()).max() <= _ROUNDING * values.abs().max():
                idle.append(str(key))
    return idle


def compare(summaries: Summaries, keys: pd.DataFrame) -> list[Compared]:
    """Money in different currencies is never set side by side."""
    currencies = {job: symbol(each.get("currency") or "") for job, each in summaries.items()}
    compared = []
    for headline in HEADLINES:
        found = [
            (job, name, value, currencies[job] if headline.is_money else "")
            for job, summary in summaries.items()
            for name, value in headline.values(summary)
        ]
        table = pd.DataFrame(found, columns=["job", "name", "value", "currency"])
        ran = {job for job, each in summaries.items() if headline.group in each["headline"]}
        jobs_without = len(ran - set(table["job"]))
        for currency, rows in table.groupby("currency", sort=False):
            rows = rows.reset_index(drop=True)
            own = keys.loc[rows["job"]].reset_index(drop=True)
            series_key = _SERIES_KEYS.get(headline.group, "pattern")
            if "feeder_hosts" in headline.path:
                series_key = _FEEDER_SERIES_KEY
            if rows["job"].duplicated().any() or series_key != "prices":
                own[series_key] = rows["name"]
            title = headline.name
            if table["currency"].nunique() > 1:
                title += f" (in {str(currency) or 'no named currency'})"
            own, money = own.loc[:, own.nunique() > 1], Money(str(currency))
            idle = _idle_keys(own, rows["value"])
            columns = rows["job"], rows["name"], rows["value"], own.drop(columns=idle)
            compared.append(Compared(headline, money, title, *columns, idle, jobs_without))
    return compared
