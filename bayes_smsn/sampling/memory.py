"""What a fit will need, checked before it starts."""

from pathlib import Path

import psutil

from bayes_smsn.sampling.settings import SamplerSettings
from bayes_smsn.table.table import Table
from em_reference.errors import InputError
from em_reference.parallel import available_cores

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    limits = [int(psutil.virtual_memory().available)]
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (text := path.read_text().strip()).isdecimal():
            limits.append(int(text))
    return min(limits)


def check_memory(table: Table, n_clusters: int, settings: SamplerSettings) -> None:
    n, p = table.values.shape
    running = min(settings.chains, available_cores())
    for_rows = 8 * n * (8 * p + running * (n_clusters + 1) * (p + 4))
    # Kept draws, the records that they come from, what is diagnosed, and the memberships.
    for_draws = 8 * settings.chains * settings.draws * n_clusters * (3 * (p + 4) ** 2 + 1500)
    if (needed := for_rows + for_draws) > (available := available_bytes()):
        remedy = "draws or chains" if for_draws > for_rows else "rows (impute the rest as new rows)"
        raise InputError(
            f"This fit needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:.1f} GB "
            f"is free. Use fewer {remedy}, columns or clusters."
        )


def check_copies(m: int, n_cells: int) -> None:
    if (needed := 16 * m * n_cells) > (available := available_bytes()):
        raise InputError(
            f"{m:,} completed tables need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:.1f} GB is free. Ask for fewer, or pass some of the rows as new."
        )
