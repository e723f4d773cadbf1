"""Format 2 named its records after the classes of that release, and had two kinds of table."""

from typing import Any

import numpy as np

from bayes_smsn.model.hyperpriors import default_hyperpriors
from bayes_smsn.storage.container import Arrays
from bayes_smsn.storage.frames import restore_frame
from bayes_smsn.storage.migrations.replaced_draws import with_replaced_draws
from bayes_smsn.storage.plain import to_plain
from bayes_smsn.storage.schema import encode
from bayes_smsn.storage.tables import restore_table
from em_reference.kernels.special import HALF_NORMAL_MEAN

Settings = dict[str, Any]

# Each class, with its fields that format 3 names otherwise.
_CLASSES = {
    "Column": {"is_labelled": "labelled", "low": "lower_bound", "high": "upper_bound"},
    "Censoring": {"given": "cell_limits"},
    "Relations": {"groups": "one_hot_sets"},
    "Units": {"room": "pile_width"},
    **{name: dict[str, str]() for name in ("Recode", "Equations", "Curve", "Cutoffs", "Questions")},
}
_IMPUTER_PRIORS = {"concentration": 0.2, "tail_floor": 3.0, "tail_shape": 2.0, "tail_rate": 0.1}


def _renamed(plain: Any) -> Any:
    if isinstance(plain, list):
        return list(map(_renamed, plain))
    if not isinstance(plain, dict):
        return plain
    ((tag, parts),) = plain.items()
    if tag == "Coding":
        return _renamed(parts["links"])
    if tag not in _CLASSES:
        return {tag: _renamed(parts)}
    fields = {_CLASSES[tag].get(name, name): _renamed(part) for name, part in parts.items()}
    return {"record": tag.lower()} | fields


def _diagnostics(found: Settings) -> Settings:
    lines = {name: {"tuple": found[name]} for name in ("problems", "notes")}
    return {"record": "diagnostics"} | found | lines


def _fit_table(old: Settings, state: Arrays) -> Settings:
    names = to_plain(list(restore_frame(old["frame"], state["table"])[0].columns))
    typed, censoring, covariates = _renamed(old["cells"])
    by_place = dict(pair["tuple"] for pair in typed["dict"])
    plain = {"record": "column", "kind": "continuous", "plain": True}
    return {
        "container": old["kind"],
        "frame": old["frame"],
        "columns": [
            by_place.get(place, plain) | {"name": names[j], "logged": is_logged}
            for place, (j, is_logged) in enumerate(zip(old["modelled"], old["logged"], strict=True))
        ],
        "left_out": {"dict": [{"tuple": [names[j], why]} for j, why in old["left_out"]]},
        "covariates": covariates,
        "censoring": censoring,
        "relations": None,
        "grouping": None,
    }


def _fit(old: Settings, state: Arrays) -> Settings:
    table = _fit_table(old["table"], state)
    evidence = old.get("cluster_evidence")
    if "stand_ins" in state:
        state["single_imputation"] = state.pop("stand_ins")
    if evidence:
        n_levelled = sum(bool(one.get("levels", {}).get("tuple")) for one in table["columns"])
        method = "half BIC" if 2 * n_levelled >= len(table["columns"]) else "chains"
        evidence["method"] = [method] * len(evidence["n_clusters"])
    model = {name: {"on_covariance": False} | old[name] for name in ("priors", "requested_priors")}
    if (
        len(model["priors"].get("skew_weights") or [1]) == 1
        and not model["priors"]["on_covariance"]
    ):
        model["requested_priors"]["on_covariance"] = False  # once the default for labels
    return {
        "result": "fit",
        "seed": old["seed"],
        "table": table,
        "model": model
        | {
            "family": old["family"],
            "scale": old.get("scale", "free"),
            "cluster_effects": old.get("cluster_effects", False),
            "links": _renamed(old["coding"]),
            "pymc_priors": old["pymc_priors"],
        },
        "sampling": {
            "sampler": old["sampler"],
            "requested_sampler": old.get("requested_sampler", "auto"),
            "max_sweeps": old.get("max_sweeps"),
            "diagnostics": _diagnostics(old["diagnostics"]),
        },
        "ecm": old["ecm"],
        "cluster_evidence": evidence,
    }


def _overall_covariance(state: Arrays, chains: slice) -> np.ndarray:
    """Of the latent columns under these chains' mixtures, which set the hyperpriors' scale."""
    weights, mu, delta, omega = (
        state[name][chains] for name in ("weights", "mu", "delta", "omega")
    )
    weights = weights / weights.sum()
    means = mu + HALF_NORMAL_MEAN * delta
    means = means - np.tensordot(weights, means, 3)
    between = means[..., None] * means[..., None, :]
    skewing = (1 - HALF_NORMAL_MEAN**2) * delta[..., None] * delta[..., None, :]
    return np.tensordot(weights, omega + skewing + between, 3)


def _imputer(old: Settings, state: Arrays) -> Settings:
    relations = _renamed(old["relations"])
    codings = _renamed(old["codings"])
    columns = relations["columns"]
    table = {
        "container": old["table"]["kind"],
        "frame": old["table"]["frame"],
        "columns": columns[: len(columns) - len(relations["one_hot_sets"])],
        "left_out": old["table"]["left_out"],
        "covariates": [],
        "censoring": _renamed(old["censoring"]),
        "relations": relations,
        "grouping": None,
    }
    restored = restore_table(table, state["table"])
    state["fitted_rows"] = state.pop("rows")
    state["gaps"] = with_replaced_draws(restored, state["fitted_rows"], state["gaps"], old["seed"])
    for links in codings:  # the draws beyond a limit may go as far as they will
        for link, j in zip(links, relations["modelled"], strict=True):
            if j < len(restored.table.columns):
                ends = [bool(np.isfinite(side[:, j]).any()) for side in restored.table.limits[::-1]]
                link["column"]["open_ends"] = {"tuple": ends}
    covariances = (
        _overall_covariance(state, slice(k, None, len(codings))) for k in range(len(codings))
    )
    return {
        "result": "imputer",
        "seed": old["seed"],
        "table": table,
        "models": [
            {
                "links": links,
                "priors": _IMPUTER_PRIORS,
                "level_priors": None,
                "clock": None,
                "hyperpriors": encode(default_hyperpriors(one)),
            }
            for links, one in zip(codings, covariances, strict=True)
        ],
        "exact_hyperpriors": False,
        "sampling": {
            "chains": None,
            "max_sweeps": None,
            "diagnostics": _diagnostics(old["diagnostics"]),
        },
    }


def migrate(settings: Settings, state: Arrays) -> tuple[Settings, Arrays]:
    return (_imputer if settings.get("result") == "imputer" else _fit)(settings, state), state
