"""EDGAR's workbook of one pollutant as the paper's table."""

import os
import warnings
from pathlib import Path

import pandas as pd

from bayes_smsn.files.origin import TableWarning
from bayes_smsn.files.reading import read_table
from bayes_smsn.files.workbooks import read_workbook
from bayes_smsn.table.frame_columns import numbers_in
from em_reference.errors import InputError

SECTORS = {
    "electricity_heat": "Main Activity Electricity and Heat Production",
    "manufacturing_construction": "Manufacturing Industries and Construction",
    "road_transport": "Road Transportation no resuspension",
    "residential_other": "Residential and other sectors",
    "oil_gas": "Oil and Natural Gas",
    "lime": "Lime production",
    "metal": "Metal Industry",
}
_SHEET = "IPCC 2006"
_CODE = "Country_code_A3"
_SECTOR = "ipcc_code_2006_for_standard_report_name"
_NOT_COUNTRIES = ("AIR", "SEA")  # international aviation and shipping


def read_edgar(
    path: str | os.PathLike[str], year: int | None = None, source: str = "fossil"
) -> pd.DataFrame:
    """One line a country: `iso3`, `country` and the paper's seven sectors, in the workbook's unit.

    Parameters
    ----------
    path : a workbook such as EDGAR_CO_1970_2022.xlsx, or a table already in this layout.
    year : by default the workbook's last.
    source : "fossil", "bio" or "all".

    A sector with no record, or with zero, is a gap: its logarithm does not exist.

    Returns
    -------
    A pandas frame.

    Examples
    --------
    >>> table = pd.DataFrame({"iso3": ["FRA", "NAM"], "lime": [6.5, None], "metal": [4.5, 2.5]})
    >>> table.to_csv("edgar.csv", index=False)
    >>> bs.read_edgar("edgar.csv")["lime"].tolist()
    [6.5, nan]
    """
    path = Path(path)
    if source not in ("fossil", "bio", "all"):
        raise InputError(f"source must be fossil, bio or all, not {source!r}.")
    if path.suffix.lower() in (".xlsx", ".xls") and path.is_file():
        table = _from_workbook(path, year, source)
    elif year is not None or source != "fossil":
        raise InputError(f"{path} is not a workbook, so no year or source can be chosen from it.")
    else:
        table = read_table(path)
    sectors = [name for name in SECTORS if name in table]
    if "iso3" not in table or len(sectors) < 2:
        raise InputError(f"The table needs a column iso3, and two or more of {', '.join(SECTORS)}.")
    values = pd.DataFrame({name: numbers_in(table, name) for name in sectors})
    if zeros := int((values == 0).sum().sum()):
        warnings.warn(
            f"{zeros} zero(s) have no logarithm, and are read as gaps.", TableWarning, stacklevel=2
        )
    values = values.mask(values == 0)
    if empty := list(values.columns[values.isna().all()]):
        warnings.warn(
            f"No country has a value for {', '.join(empty)}: left out.", TableWarning, stacklevel=2
        )
    labels = pd.DataFrame({"iso3": table["iso3"], "country": table.get("country", table["iso3"])})
    return pd.concat([labels.reset_index(drop=True), values.drop(columns=empty)], axis=1)


def _from_workbook(path: Path, year: int | None, source: str) -> pd.DataFrame:
    grid = read_workbook(path, _SHEET)
    header = next((index for index, row in enumerate(grid.rows) if _CODE in row), None)
    if header is None or not {"Name", _SECTOR, "fossil_bio"} <= set(grid.rows[header]):
        raise InputError(
            f"The sheet {_SHEET!r} needs the columns {_CODE}, Name, {_SECTOR} and fossil_bio."
        )
    records = pd.DataFrame(grid.rows[header + 1 :], grid.lines[header + 1 :], grid.rows[header])
    years = [int(name[2:]) for name in records if name.startswith("Y_") and name[2:].isdecimal()]
    year = max(years, default=None) if year is None else year
    if year not in years:
        span = f"{min(years)} to {max(years)}" if years else "none"
        raise InputError(f"The workbook has no year {year}; it has {span}.")
    short_names = {name.lower(): short for short, name in SECTORS.items()}
    records["sector"] = records[_SECTOR].str.strip().str.lower().map(short_names)
    wanted = records["sector"].notna() & ~records[_CODE].isin(_NOT_COUNTRIES)
    records = records[
        wanted & ((records["fossil_bio"].str.strip().str.lower() == source) | (source == "all"))
    ]
    if records.empty:
        raise InputError(f"The workbook has no {source} record in the paper's sectors.")
    amounts = records.assign(amount=numbers_in(records, f"Y_{year}")).groupby(
        [_CODE, "Name", "sector"]
    )
    table = (
        amounts["amount"]
        .sum(min_count=1)
        .unstack()
        .reindex(columns=list(SECTORS))
        .dropna(how="all")
    )
    return table.rename_axis(index=["iso3", "country"], columns=None).reset_index()
