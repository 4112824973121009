"""A column of times, in any unit or as dates, as seconds."""

import re
import warnings
from typing import Any

import numpy as np

from tuner.errors import JobError
from tuner.identify.reading.cells import CLOCK, Texts, is_moment
from tuner.identify.reading.table import Column
from tuner.models.arrays import Array

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "ns": r"ns|nsecs?|nanos|nanoseconds?",
    "us": r"[uµμ]s|[uµμ]secs?|micros|microsec(ond)?s?|мкс",
    "ms": r"ms|msecs?|millis|millisec(ond)?s?|мс",
    "s": r"s|secs?|seconds?|sek|sekunden|\u0441|сек",
    "min": r"mins?|minutes?|minuten|мин",
    "h": r"h|hrs?|hours?",
    "d": r"days?",
}
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d)(?::(\d\d))?(?:[.,:](\d+))? ?([AaPp])?[Mm]?")


def unit_in(name: str) -> str | None:
    """The unit of time that a column's name gives, as in time_ms, timeMs or Time (min)."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())
    for word in reversed(words):
        for unit, pattern in _SPELLINGS.items():
            if re.fullmatch(rf"(time)?({pattern})", word) and word != "times":
                return unit
    return None


def unit_of_epoch(first: float, step: float) -> str | None:
    """The unit in which a stamp is a date of this century, counted from 1970 or as a spreadsheet does."""
    if 36_500 < first < 73_000 and 0 < step < 1e-3 and float(f"{step:.2g}") not in (1e-4, 2e-4, 5e-4):
        return "d"
    return next((unit for unit in ("s", "ms", "us", "ns") if 1.2e9 < first * SECONDS[unit] < 2.5e9), None)


def seconds_of_moments(column: Column, dates: Column | None) -> Array:
    """From the first moment, and NaN where a cell is none. `dates` has the day, if a column of its own holds it."""
    if sum(bool(re.fullmatch(CLOCK, cell)) for cell in column.sample) <= len(column.sample) / 2:
        return _dated(column, column.cells)
    if dates is not None:
        return _dated(column, np.strings.add(np.strings.add(dates.cells, " "), column.cells))
    if all(re.fullmatch(r"\d+:\d\d", cell) for cell in column.sample):
        raise JobError(
            f"{column} has {column.sample[-1]!r}, which may be hours and minutes or minutes and seconds; "
            "write hh:mm:ss, or give --sample-time"
        )
    seconds = np.array([_time_of_day(cell) for cell in column.cells.tolist()])
    turn = 86400 if column.sample[0].count(":") > 1 else 3600  # a spreadsheet shows mm:ss.0 without the hour
    known = np.isfinite(seconds)
    seconds[known] += turn * np.cumsum(np.diff(seconds[known], prepend=0) < -0.9 * turn)
    return seconds


def _time_of_day(cell: str) -> float:
    match = _TIME_OF_DAY.fullmatch(cell)
    if match is None:
        return np.nan
    first, second, third, fraction, half = match.groups()
    hours, minutes, seconds = (int(first), int(second), int(third)) if third else (0, int(first), int(second))
    if half:
        hours = hours % 12 + 12 * (half in "Pp")
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{fraction or 0}")


def _dated(column: Column, cells: Texts) -> Array:
    """Of the orders of day and month, the one that reads every cell and has no jump of a month."""
    import pandas as pd

    texts = pd.Series(cells.tolist(), dtype=object).str.replace(r"(:\d\d:\d\d)[,:](?=\d)", r"\1.", regex=True)
    example = next((text for text in texts if is_moment(text)), "")
    readings = [_parsed(texts, forms) for forms in _forms(example)]
    best = max(readings, key=lambda seconds: (np.isfinite(seconds).sum(), -np.nanmax(np.abs(seconds), initial=0)))
    if np.isfinite(best).sum() < len(best) / 2:
        raise JobError(f"{column} has dates such as {example!r} that cannot be read; write them as 2025-01-31 14:05:09")
    return best


def _forms(example: str) -> list[list[str]]:
    """Each order of day and month, with and without a fraction of a second, which whole seconds may lack."""
    from pandas.tseries.api import guess_datetime_format

    if re.match(r"\d{4}-\d\d-\d\d", example):
        return [["ISO8601"]]
    short_year = re.match(r"(\d\d?[-/.]\d\d?[-/.])(\d\d )", example)
    if short_year:
        example = f"{short_year[1]}20{example[short_year.end(1) :]}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guesses = {guess_datetime_format(example, dayfirst=first) or "ISO8601" for first in (False, True)}
    whole = sorted(guess.replace(".%f", "").replace("%Y", "%y" if short_year else "%Y") for guess in guesses)
    return [[form.replace("%S", "%S.%f"), form] for form in whole]


def _parsed(texts: Any, forms: list[str]) -> Array:
    import pandas as pd

    seconds, origin = np.full(len(texts), np.nan), None
    for form in forms:
        left = np.isnan(seconds)
        moments = pd.to_datetime(texts[left], format=form, errors="coerce", utc=True)
        if moments.notna().any():
            origin = origin or moments.dropna().iloc[0]
            seconds[left] = (moments - origin).dt.total_seconds()
    return seconds
