"""A fit of format 3 is one whole solution, with numbered clusters, no known classes and no advice
on logs.
"""

from typing import Any

from bayes_smsn.storage.container import Arrays


def migrate(settings: dict[str, Any], state: Arrays) -> tuple[dict[str, Any], Arrays]:
    if settings["result"] == "fit":
        model = settings["model"] | {"cluster_names": [], "known": None}
        settings = settings | {"model": model, "share": 1.0, "to_log": []}
    return settings, state
