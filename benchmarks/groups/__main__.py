"""The figures on groups in docs/accuracy.md. The peers' tables are kept in --cache."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import bayes_smsn as bs
from benchmarks.common import chosen_parts, data_folder, publish
from benchmarks.groups import accuracy, detection, inference, nested, published, scaling, unmeasured
from benchmarks.groups.tables import TUNED, UNSEEN, load


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--cache", type=Path, default=Path("out/peers"))
    (cache := parser.parse_known_args()[0].cache).mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bs.ConvergenceWarning)
    bs.fit_imputer(load("epil").given, progress=False, max_sweeps=25)  # compiles
    parts: dict[str, Callable[[], str]] = {
        "tuned": lambda: accuracy.compare(list(TUNED), cache),
        "unseen": lambda: accuracy.compare(list(UNSEEN), cache),
        "published": lambda: published.compare(data_folder()),
        "simulated": inference.compare,
        "nested tables": nested.real,
        "nested studies": nested.simulated,
        "unmeasured": lambda: unmeasured.compare(data_folder()),
        "detection": detection.compare,
        "scaling": scaling.compare,
    }
    for part in chosen_parts(parts):
        publish("accuracy.md", f"groups {part}", parts[part]())


if __name__ == "__main__":
    main()
