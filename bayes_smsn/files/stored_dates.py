"""Stata, SPSS and SAS store a date as a count, which only its display format shows to be one."""

import re

import numpy as np
import pandas as pd

_DAY = 86_400.0  # seconds
_SAS_EPOCH = "1960-01-01"
_SPSS_EPOCH = "1582-10-14"
_FIRST = np.datetime64("0001-01-01", "s")
_LAST = np.datetime64("9999-12-31T23:59:59")
# For each program's formats: what they show, and the seconds in one count.
_FORMATS = {
    "Stata": (
        (r"%-?t?d.*", "date", _DAY),
        (r"%-?t[cC](?:[HhMSsAaPpm:._ ])+", "time", 1e-3),
        (r"%-?t[cC].*", "stamp", 1e-3),
        (r"%-?tm.*", "month", 0.0),
        (r"%-?t[wqhb].*", "period", 0.0),
    ),
    "SPSS": (
        (r"[AEJS]?DATE|QYR|MOYR|WKYR", "date", 1.0),
        (r"DATETIME|YMDHMS", "stamp", 1.0),
        (r"[DM]?TIME", "time", 1.0),
    ),
    "SAS": (
        (
            r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM.*|EURDFDT|[EB]8601(D[TNZX]|LX)|IS8601D[TNZ]",
            "stamp",
            1.0,
        ),
        (r"TIME(AMPM)?|TOD|HHMM|MMSS|HOUR|NLTIM.*|([EB]|IS)8601(T[MZX]|LZ)", "time", 1.0),
        (
            r"DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MON(YY|TH|NAME)|YYMON|YEAR"
            r"|(WORD|WEEK)DAT[EX]|WEEK(DAY|[UVW])|DOWNAME|JUL(IAN|DAY)|QTRR?|NLDATE.*|EURDF.*"
            r"|([EB]|IS)8601DA|MINGUO|NENGO",
            "date",
            _DAY,
        ),
    ),
}


def as_dates(counts: pd.Series, software: str, display: str, doubts: list[str]) -> pd.Series:
    """Dates, times or durations if `display` shows such. Otherwise the numbers, as they are."""
    bare = display if software == "Stata" else re.sub(r"[0-9]*\.?[0-9]*$", "", display.upper())
    known = (one[1:] for one in _FORMATS[software.split()[0]] if re.fullmatch(one[0], bare))
    shows, step = next(known, ("", 0.0))
    name = counts.name
    values = counts.to_numpy(np.float64)
    if (
        shows == "month"
        and not np.nan_to_num(values % 1).any()
        and not (abs(values) > 11_000).any()
    ):
        return counts.map(
            lambda n: f"{1960 + int(n) // 12}-{int(n) % 12 + 1:02}", na_action="ignore"
        )
    if not step:
        if shows:
            doubts.append(
                f"Column {name!r} stays numbers: it counts periods from 1960, shown as {display}."
            )
        return counts
    epoch = np.datetime64(_SPSS_EPOCH if software == "SPSS" else _SAS_EPOCH)
    seconds = values * step
    first, last = ((end - epoch).astype(float) for end in (_FIRST, _LAST))
    if len(beyond := values[(seconds < first) | (seconds > last)]):
        doubts.append(
            f"Column {name!r} stays numbers, though it is shown as dates: {beyond[0]:.15g} lies "
            "beyond the years 1 to 9999. If that stands for a gap, give "
            f"--na '{name}={beyond[0]:.15g}'."
        )
        return counts
    spans = np.round(seconds * 1e6).astype("timedelta64[us]")
    if shows == "time" and ((seconds < 0) | (seconds >= _DAY)).any() and software != "Stata":
        return pd.Series(spans, name=name)
    stamps = pd.Series(epoch + spans, name=name)
    if shows == "time" and not ((seconds < 0) | (seconds >= _DAY)).any():
        return stamps.dt.time
    return stamps.dt.date if shows == "date" and not np.nan_to_num(seconds % _DAY).any() else stamps
