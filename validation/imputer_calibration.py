"""Simulation-based calibration of the imputer's chain, with every kind of cell."""

import contextlib
from unittest import mock

import numpy as np

import em_reference as em
from bayes_smsn.imputation.starts import from_ecm
from bayes_smsn.sampling import chain
from em_reference.parameters import from_mixture
from validation import latent_joint
from validation.calibration import N_DRAWS
from validation.latent_joint import P

N_ROWS, N_CLUSTERS = 25, 3
QUANTITIES = ("d", "det Ψ", "s", "m", "det Q", "density", "gap", "count", "grade", "question")


def _sweep_with_too_wide_a_psi(rows, plan, prior, hyper, *rest, sweep=chain.sweep):
    return sweep(rows, plan, prior, hyper._replace(psi_rate=hyper.psi_rate / 4), *rest)


def _quantities(prior, mixture, latent):
    return [
        prior.omega_df,
        np.linalg.slogdet(prior.omega_scale / prior.omega_df)[1],
        prior.skew_precision,
        prior.mu_mean[0],
        np.linalg.slogdet(prior.mu_precision)[1],
        em.logpdf(np.zeros((1, P)), from_mixture("skew-t", mixture))[0],
        *latent[0, :4],
    ]


def ranks(replication, broken=False, thinning=50):
    """Each true quantity's rank among `N_DRAWS` draws. The last four are latent cells."""
    rng = np.random.default_rng([replication, P])
    prior, mixture, _, _, latent = latent_joint.draw_everything(N_ROWS, N_CLUSTERS, rng)
    X = latent_joint.observe(latent, rng)
    hidden = rng.random(X.shape) < np.where(X[:, [2]] == 3, 0.4, 0.1)  # depends on the grade
    hidden[:, 2], hidden[0] = False, [True, False, False, False]
    spec = latent_joint.specification(np.where(hidden, np.nan, X), N_CLUSTERS)
    seen = spec.data.observations
    start = seen.cells.standard_draws(rng)
    run = chain.Chain(spec, seen, from_ecm(spec, start, rng), rng, start, 8)
    spoil = mock.patch.object(chain, "sweep", _sweep_with_too_wide_a_psi)
    with spoil if broken else contextlib.nullcontext():
        next(run.sweeps([10 * thinning]))
        drawn = [
            _quantities(run.prior, run.mixture, run.table.matrix())
            for _ in run.sweeps([thinning] * N_DRAWS)
        ]
    return (np.array(drawn) < _quantities(prior, mixture, latent)).sum(axis=0)
