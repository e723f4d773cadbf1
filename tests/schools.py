"""Simulated pupils in classes in schools, with a trait of each."""

import numpy as np
import pandas as pd

FORMULA = "score ~ hours + years + wealth + (1 | school/class)"
TRAITS = {"wealth": "school", "years": "class"}


def schools(n_schools=16, n_classes=3, size=6, seed=0, share=0.2):
    """The whole table, and one with gaps at every level. The classes' labels restart."""
    rng = np.random.default_rng(seed)
    room = np.repeat(np.arange(n_schools * n_classes), size)
    school = room // n_classes
    wealth, of_school = rng.normal(size=(2, n_schools))[:, school]
    years, of_class = rng.normal(size=(2, n_schools * n_classes))[:, room]
    hours, own = rng.normal(size=(2, len(room)))
    hours += 0.4 * wealth
    score = 1 + 0.5 * hours + 0.3 * years + 0.6 * wealth + 0.8 * of_school + 0.7 * of_class + own
    keys = {"school": [f"S{k:02}" for k in school], "class": room % n_classes + 1}
    values = {"wealth": wealth, "years": years, "hours": hours, "score": score}
    truth = pd.DataFrame(keys | values).round(3)
    hidden = pd.DataFrame(rng.random(truth.shape) < share, columns=truth.columns)
    hidden[["school", "class"]] = False
    hidden["wealth"] = (rng.random(n_schools) < share)[school] | (school == 0)
    hidden["years"] = (rng.random(n_schools * n_classes) < share)[room] | (room == 0)
    return truth, truth.mask(hidden)
