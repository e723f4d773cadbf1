"""What the clusters' Omega may be: each its own or one for all, and full or diagonal."""

import numpy as np

from em_reference.errors import InputError
from em_reference.kernels.mixture import DIAGONAL, FREE, SHARED, Mixture

FORMS = {"free": FREE, "shared": SHARED, "diagonal": DIAGONAL, "shared-diagonal": SHARED | DIAGONAL}


def check_scale(scale: str, *others: str) -> str:
    if not isinstance(scale, str) or scale not in (*others, *FORMS):
        listed = ", ".join(map(repr, (*others, *FORMS)))
        hint = " Partial pooling needs the Bayesian fit." if str(scale) == "partial" else ""
        raise InputError(f"scale must be one of {listed}, not {scale!r}.{hint}")
    return scale


def conformed(mixture: Mixture, form: int) -> Mixture:
    """A start of that form."""
    omega = mixture.omega
    if form & SHARED and (omega != omega[0]).any():
        omega = np.repeat(np.tensordot(mixture.weights, omega, 1)[None], len(omega), axis=0)
    if form & DIAGONAL:
        omega = omega * np.eye(omega.shape[-1])
    return mixture._replace(omega=omega)


def count_entries(form: int, n_clusters: int, p: int) -> int:
    """The free parameters of every Omega."""
    each = p if form & DIAGONAL else p * (p + 1) // 2
    return each if form & SHARED else each * n_clusters
