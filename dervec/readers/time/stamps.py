"""Parses dates and times in the many ways that people write them, a whole column at a time."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dervec.readers.io.cells import Flags, matches
from dervec.readers.io.remembered import remembered
from dervec.readers.time.clock import DAY, FIRST_YEAR, HOUR, LAST_YEAR, Seconds

_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|[a-z]{3,5})? ?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
)
_UNTIL = r"(?:(?: to | - | ?– ?|/)\d.*)?"  # the end of a range adds nothing
_STAMP = (
    rf"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<a>\d{{1,4}}|{_MONTH})[-/. ]+"
    rf"(?P<b>\d{{1,2}}|{_MONTH})[-/., ]+(?P<c>\d{{1,4}})\.?(?:[t ,:_]+{_CLOCK})?{_UNTIL}$"
)
_COMPACT = r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t :_]?(\d\d:?\d\d\S*))?$"
TIME_OF_DAY = (
    r"(?i)^\s*\d{1,2}(:\d\d(:\d\d(\.\d+)?)?\s*([ap]\.?m\.?)?|\s*[ap]\.?m\.?)"
    r"(\s*(to|-|–)\s*\d.*|\s*[a-z]{1,5}|\+[\d:]+)?\s*$"
)
_O_CLOCK = r"\s(klo|kl\.?|at|um|à)\s*|\s?uhr$"
_HOURS = r"^(\S{6,} [012]?\d)h? ?[-–] ?([01]?\d|2[0-4])h? ?$"  # a range of them, after a date
_RESPELLINGS = (
    (r"^(\d{4})年(\d+)月(\d+)日", r"\1-\2-\3 "),
    (r" ?\(([a-z]{3,4})\)", r" \1"),
    (rf"{_O_CLOCK}|\s\s+|[^\S ]", " "),
    (_HOURS, r"\1:00"),
    (_COMPACT, r"\1-\2-\3 \4"),
)
_MOST_OFFSETS = 4  # more than this, and "07:00-08:00" is a range of times


@dataclass(frozen=True)
class Stamps:
    seconds: Seconds
    is_wall_clock: Flags
    valid: Flags
    offsets: Seconds  # from UTC, as stated; 0 where none is

    def take(self, index: NDArray[np.integer]) -> "Stamps":
        index = index.astype(np.intp, copy=False)
        return Stamps(*(part.take(index) for part in vars(self).values()))

    def joined(self, other: "Stamps") -> "Stamps":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Stamps(*map(np.concatenate, pairs))


def checked(
    seconds: Seconds, is_wall_clock: Flags, valid: Flags, offsets: Seconds | int = 0
) -> Stamps:
    first, last = (
        np.datetime64(str(year), "s").astype(int) for year in (FIRST_YEAR, LAST_YEAR + 1)
    )
    valid = valid & (seconds >= first) & (seconds < last)
    return Stamps(seconds, is_wall_clock, valid, np.broadcast_to(offsets, len(seconds)))


def midnights(year: Seconds, month: Seconds, day: Seconds) -> tuple[Seconds, Flags]:
    """The start of each date, and whether there is such a date."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    exists = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return dates.astype(np.int64) * DAY, exists


def from_numbers(numbers: NDArray[np.float64]) -> Stamps:
    """Unix times, in seconds or any finer unit, and spreadsheets' day numbers."""
    numbers = np.nan_to_num(numbers, posinf=0, neginf=0)
    serial = numbers < 1e5
    thousands = np.floor(np.log10(np.maximum(numbers, 5e8) / 5e8) / 3)
    seconds = np.where(serial, (numbers - 25_569) * DAY, numbers / 1000**thousands)
    # A day number with five decimals is only good to the second, so settle on the minute.
    seconds = np.where(serial, np.round(seconds / 60) * 60, np.round(seconds))
    return checked(seconds.astype(np.int64), serial, serial | (numbers >= 5e8))


class WrittenStamps:
    """Texts split into their parts. Which part is the day is settled later, for a whole column."""

    def __init__(self, texts: pa.Array) -> None:
        texts = texts.fill_null("")
        if not pc.all(pc.string_is_ascii(texts)).as_py():
            texts = pc.utf8_normalize(texts, "NFKC")
        texts = pc.utf8_lower(pc.utf8_trim_whitespace(texts))
        for pattern, plain in _RESPELLINGS:
            if matches(texts, pattern).any():  # a search takes far less time than a replacement
                texts = pc.replace_substring_regex(texts, pattern, plain)
        self._texts = pc.utf8_rtrim_whitespace(texts)
        self._parts = pc.extract_regex(self._texts, _STAMP)
        self._written = self._parts.is_valid().to_numpy(zero_copy_only=False)

    def _text(self, part: str) -> pa.Array:
        return pc.struct_field(self._parts, part).fill_null("")

    def _number(self, part: str) -> Seconds:
        text = self._text(part)
        digits = pc.if_else(pc.utf8_is_digit(text), text, "0").cast(pa.int64()).to_numpy()
        month = pc.index_in(pc.utf8_slice_codeunits(text, 0, 3), pa.array(_MONTHS))
        return digits + month.fill_null(-1).to_numpy() + 1

    @cached_property
    def _date(self) -> tuple[Seconds, Seconds, Seconds]:
        return self._number("a"), self._number("b"), self._number("c")

    @cached_property
    def _open(self) -> Flags:
        """Dates that could be day first or month first by their spelling."""
        short = r"^\d\d?$"
        return self._written & matches(self._text("a"), short) & matches(self._text("b"), short)

    @property
    def depends_on_order(self) -> bool:
        return bool(self._open.any())

    @cached_property
    def orders(self) -> set[str]:
        """The orders of day, month and year that most of these dates allow."""
        a, b, c = (part[self._open] for part in self._date)
        if len(a) and c.max() < 100 and len(set(c)) > max(len(set(a)), 3):
            return {"ymd"}  # a year cannot change faster than its days
        against = {"mdy": int((a > 12).sum()), "dmy": int((b > 12).sum())}
        return {order for order, count in against.items() if count == min(against.values())}

    @cached_property
    def example(self) -> str | None:
        """A date that two orders would read differently."""
        differs = self._open & (self._date[0] != self._date[1])
        return self._texts[int(differs.argmax())].as_py() if differs.any() else None

    def _offsets(self, timezone: dt.tzinfo) -> tuple[Seconds, Flags, Flags]:
        """Each text's offset from UTC, whether it states one, and whether that is understood."""
        known = {"z": 0, "utc": 0, "gmt": 0}
        for month in (1, 7):
            moment = dt.datetime(2020, month, 15, tzinfo=timezone)
            known[str(moment.tzname()).lower()] = int(
                (moment.utcoffset() or dt.timedelta()).total_seconds()
            )
        named = pc.index_in(self._text("zone"), pa.array(["", *known])).fill_null(-1).to_numpy()
        signed, west = matches(self._text("sign"), "."), matches(self._text("sign"), "-")
        stated = self._number("zone_hour") * HOUR + self._number("zone_minute") * 60
        if len(np.unique(stated[west])) > _MOST_OFFSETS:
            signed &= ~west
        offsets = np.where(
            signed, np.where(west, -stated, stated), np.array([0, *known.values()])[named]
        )
        return offsets, signed | (named > 0), (named >= 0) & (~signed | (stated <= 14 * HOUR))

    def read(self, order: str, timezone: dt.tzinfo) -> Stamps:
        a, b, c = self._date
        year_first = (a > 999) | (self._open & (order == "ymd"))
        month_first = matches(self._text("a"), "^[a-z]") | (self._open & (order == "mdy"))
        year = np.where(year_first, a, c)
        year = year + np.where(year < 70, 2000, np.where(year < 100, 1900, 0))
        day = np.where(year_first, c, np.where(month_first, b, a))
        start, exists = midnights(year, np.where(month_first, a, b), day)

        hour, minute, second = (self._number(part) for part in ("hour", "minute", "second"))
        twelve_hour = matches(self._text("half"), ".")
        exists &= (minute < 60) & (second < 60) & (hour <= np.where(twelve_hour, 12, 24))
        hour = np.where(twelve_hour, hour % 12 + 12 * matches(self._text("half"), "p"), hour)
        second = second + matches(self._text("fraction"), "^.[5-9]")
        offsets, has_offset, understood = self._offsets(timezone)
        seconds = start + hour * HOUR + minute * 60 + second - offsets
        written = checked(seconds, ~has_offset, self._written & exists & understood, offsets)

        numeric = matches(self._texts, r"^\d+([.,]\d+)?(e\+?\d+)?$")
        if not numeric.any():
            return written
        digits = pc.if_else(pa.array(numeric), pc.replace_substring(self._texts, ",", "."), "0")
        counted = from_numbers(digits.cast(pa.float64()).to_numpy())
        return Stamps(
            np.where(numeric, counted.seconds, written.seconds),
            np.where(numeric, counted.is_wall_clock, written.is_wall_clock),
            np.where(numeric, counted.valid, written.valid),
            written.offsets,
        )

    @property
    def share_of_dates(self) -> float:
        return float(self._written.mean()) if len(self._written) else 0.0


@remembered
def written_stamps(texts: pa.Array) -> WrittenStamps:
    return WrittenStamps(texts)


@remembered
def iso_stamps(texts: pa.Array) -> Stamps | None:
    """The times of texts that are all ISO 8601 with no offset, which Arrow parses far faster."""
    if texts.null_count or not len(texts):
        return None
    try:
        texts[:1].cast(pa.timestamp("s"))  # a cast that fails goes through every text first
        seconds = texts.cast(pa.timestamp("s")).cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return checked(seconds, np.ones(len(texts), bool), np.ones(len(texts), bool))
