"""Chooses the study's calendar from what the meters cover."""

import datetime as dt

import numpy as np
import pandas as pd

from dervec.errors import InputError, warn
from dervec.model.calendar import HOURS_PER_DAY, Calendar, local_midnight
from dervec.readers.resample.steps import ALL_TIME, Span
from dervec.readers.time import clock
from dervec.readers.time.clock import DAY, HOUR, Seconds

Date = str | dt.date | None


def parse_date(value: Date, key: str) -> dt.date | None:
    try:
        if isinstance(value, dt.datetime):
            return value.date()
        return (
            value
            if value is None or isinstance(value, dt.date)
            else dt.date.fromisoformat(str(value))
        )
    except ValueError:
        raise InputError(f"{key} must be a date such as 2024-01-31, not '{value}'.") from None


def stated_span(start: Date, end: Date, timezone: dt.tzinfo) -> Span:
    """What the period cannot reach beyond, whatever the readings cover."""
    first_day, last_day = parse_date(start, "data.start"), parse_date(end, "data.end")
    begin, stop = ALL_TIME
    if first_day is not None:
        begin = local_midnight(first_day, timezone).timestamp()
    if last_day is not None:
        stop = local_midnight(last_day + dt.timedelta(1), timezone).timestamp()
    return begin, stop


def _common_span(firsts: Seconds, ends: Seconds) -> tuple[int, int]:
    """The longest stretch that has at least half as many households as the fullest moment."""
    edges = np.unique(np.concatenate([firsts, ends]))
    begun, ended = (
        np.searchsorted(np.sort(times), edges, side="right") for times in (firsts, ends)
    )
    covering = begun - ended
    changes = np.flatnonzero(np.diff(2 * covering >= covering.max(), prepend=False))
    return max(
        zip(edges[changes[::2]].tolist(), edges[changes[1::2]].tolist(), strict=True),
        key=lambda span: (span[1] - span[0], span[0]),
    )


def _years_on(date: dt.date, years: int) -> dt.date:
    return (pd.Timestamp(date) + pd.DateOffset(years=years)).date()


def choose_calendar(
    firsts: Seconds, ends: Seconds, timezone: dt.tzinfo, start: Date, end: Date, step_minutes: int
) -> Calendar:
    """The calendar from `start` to `end`, both included. The readings supply either."""
    first_day, last_day = parse_date(start, "data.start"), parse_date(end, "data.end")
    span = clock.timestamps(np.array(_common_span(firsts, ends)), timezone)
    stop = span[1] if last_day is None else local_midnight(last_day + dt.timedelta(1), timezone)
    if first_day is None:
        begin = local_midnight(span[0].date(), timezone)
        # End-of-interval labels, or a clock in UTC, may cost a year its first hour or two.
        if span[0] - begin > pd.Timedelta(hours=2):
            begin = local_midnight(span[0].date() + dt.timedelta(1), timezone)
        last_year = local_midnight(_years_on(stop.date(), -1), timezone)
        if last_year > begin:
            begin, stop = last_year, local_midnight(stop.date(), timezone)
    else:
        begin = local_midnight(first_day, timezone)
        if last_day is None:
            stop = min(stop, local_midnight(_years_on(first_day, 1), timezone))
    hours = int((stop - begin).total_seconds()) // HOUR
    if hours < HOURS_PER_DAY:
        raise InputError(
            "There is no whole day from a midnight to study: the period runs from "
            f"{begin:%Y-%m-%d %H:%M} to {stop:%Y-%m-%d %H:%M}, and the readings from "
            f"{span[0]:%Y-%m-%d %H:%M} to {span[1]:%Y-%m-%d %H:%M}. Check data.timezone, "
            "data.start and data.end."
        )
    calendar = Calendar(begin, hours // HOURS_PER_DAY, step_minutes)
    if spare := hours % HOURS_PER_DAY:
        warn(f"The last {spare} hour(s) make only part of a day, and were left out.")
    unused = (span[1] - span[0]).total_seconds() - calendar.days * DAY - spare * HOUR
    if unused > 0 and (first_day is None or last_day is None):
        warn(
            f"The readings run from {span[0]:%Y-%m-%d %H:%M} to {span[1]:%Y-%m-%d %H:%M}, and the "
            f"study uses {calendar}. Set data.start and data.end to choose another period."
        )
    return calendar
