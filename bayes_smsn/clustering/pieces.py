"""Clusters that may be only the pieces of one very skewed cloud."""

import shlex

import numpy as np
import pandas as pd

from bayes_smsn.clustering.prediction import ClusterPrediction

_FEWEST_PIECES = 3
_LOPSIDED = 5.0  # the upper half of a column's middle 90%, over its lower half
_FANNED = 10.0  # the widest cluster's interquartile range, over the narrowest's


def advice_of_logs(prediction: ClusterPrediction) -> list[str]:
    """A sentence, if positive columns have a long tail along which the clusters widen."""
    table, labels = prediction.table, prediction.membership.argmax(axis=1)
    if len(np.unique(labels)) < _FEWEST_PIECES:
        return []
    frame = pd.DataFrame(table.raw)
    low, middle, high = frame.quantile([0.05, 0.5, 0.95]).to_numpy()
    widths = frame.groupby(labels).quantile(0.75) - frame.groupby(labels).quantile(0.25)
    is_suspect = (frame.min() > 0) & (high - middle > _LOPSIDED * (middle - low))
    is_suspect &= widths.max() > _FANNED * widths[widths > 0].min()
    names = [
        str(column.name)
        for column, suspect in zip(table.columns, is_suspect, strict=True)
        if suspect and column.is_plain and not column.is_logged
    ]
    return [
        f"Some clusters may be only pieces of one skewed cloud: they widen along the long tail of "
        f"{', '.join(map(repr, names))}. Compare a fit with --log {shlex.join(names)} (log=)."
    ] * bool(names)
