"""A fit of format 3 is one whole solution, and holds no advice on logs."""

from typing import Any

from bayes_smsn.storage.container import Arrays


def migrate(settings: dict[str, Any], state: Arrays) -> tuple[dict[str, Any], Arrays]:
    if settings["result"] == "fit":
        settings = settings | {"share": 1.0, "to_log": []}
    return settings, state
