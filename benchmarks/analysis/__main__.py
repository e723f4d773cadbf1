"""The figures of docs/analysis-accuracy.md."""

import argparse
from collections.abc import Callable

from benchmarks.analysis import published, simulations
from benchmarks.common import chosen_parts, data_folder, publish


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--tables", type=int, default=200)
    parser.add_argument("--peer-tables", type=int, default=16)
    parser.add_argument("--studies", type=int, default=24)
    given = parser.parse_known_args()[0]
    parts: dict[str, Callable[[], str]] = {
        "simulated": lambda: simulations.compare(given.tables, given.peer_tables),
        "slopes": lambda: simulations.compare_slopes(given.studies),
        "published": lambda: published.compare(data_folder()),
        "times": published.times,
    }
    for part in chosen_parts(parts):
        publish("analysis-accuracy.md", part, parts[part]())


if __name__ == "__main__":
    main()
