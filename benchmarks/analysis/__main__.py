"""The figures on analyses in docs/accuracy.md."""

import argparse
from collections.abc import Callable

from benchmarks.analysis import published, simulations, surveys, survival, trials
from benchmarks.common import chosen_parts, data_folder, publish


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--tables", type=int, default=200)
    parser.add_argument("--peer-tables", type=int, default=16)
    parser.add_argument("--studies", type=int, default=24)
    parser.add_argument("--cohorts", type=int, default=100, help="and surveys")
    given = parser.parse_known_args()[0]
    parts: dict[str, Callable[[], str]] = {
        "simulated": lambda: simulations.compare(given.tables, given.peer_tables),
        "slopes": lambda: simulations.compare_slopes(given.studies),
        "survival": lambda: survival.compare(given.cohorts),
        "survival times": survival.times,
        "trial": lambda: trials.compare(data_folder()),
        "surveys": lambda: surveys.compare(given.cohorts),
        "published": published.compare,
        "times": published.times,
    }
    for part in chosen_parts(parts):
        publish("accuracy.md", f"analysis {part}", parts[part]())


if __name__ == "__main__":
    main()
