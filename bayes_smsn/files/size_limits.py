"""The largest tables and requests accepted."""

from em_reference.errors import InputError

MOST_BYTES = 500_000_000  # a frame of text takes several times its file's size
MOST_FITTED_ROWS = 25_000  # that the imputer's chains see; it fills the rest as new rows
MOST_ROWS = 5_000_000  # more belong in a Parquet folder, which is filled piece by piece
MOST_GROUPED = 100_000_000  # rows times columns squared: each row has a precision matrix
MOST_COLUMNS = 5_000  # in a file, whether they are modelled or not
MOST_MODELLED_COLUMNS = 200  # a sweep's cost grows with their cube
MOST_TERMS = 200  # coefficients of an analysis that the imputer is to agree with
MOST_DRAWN_LEVELS = 40  # of a label with gaps among its terms
MOST_TABLES = 100_000  # completed ones, in one call
MOST_CHAINS = 1_000  # more can only be a slip


def check_shape(n_rows: int, n_columns: int) -> None:
    if n_rows > MOST_ROWS:
        raise InputError(
            f"The table has more than {MOST_ROWS:,} rows, the limit. Fit a sample of it, and "
            "impute the rest as new rows. 'bayes-smsn impute' does so for a Parquet folder."
        )
    if n_columns > MOST_COLUMNS:
        raise InputError(f"The table has {n_columns:,} columns; the limit is {MOST_COLUMNS:,}.")


def check_bytes(n_bytes: int, what: str) -> None:
    if n_bytes > MOST_BYTES:
        raise InputError(
            f"{what} holds {n_bytes / 1e6:,.0f} MB; the limit is {MOST_BYTES / 1e6:,.0f} MB. "
            "Save only the columns or rows that you need."
        )


def check_modelled(n_columns: int) -> None:
    if n_columns > MOST_MODELLED_COLUMNS:
        raise InputError(
            f"{n_columns:,} columns would be modelled; the limit is {MOST_MODELLED_COLUMNS}. "
            "Choose some with --columns (columns=), or leave some out with --exclude (exclude=)."
        )


def check_grouped(n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns**2 > MOST_GROUPED:
        raise InputError(
            f"{n_rows:,} rows of groups, in {n_columns} latent columns, are too many to hold "
            "together. Leave some columns out, or give --no-group and --no-time (group=False, "
            "time=False)."
        )


def check_cells(n_rows: int, n_columns: int) -> None:
    """Of a file that states its shape before it is unpacked."""
    check_shape(n_rows, n_columns)
    check_bytes(n_rows * n_columns, "The unpacked table")
