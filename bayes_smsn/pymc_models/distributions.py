"""The four families as PyMC distributions."""

from typing import Any, ClassVar

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none

from bayes_smsn.tensors.algebra import product, times
from bayes_smsn.tensors.operations import LogScaleIntegral, inverse_root
from em_reference.errors import InputError
from em_reference.families import Family, get_family
from em_reference.kernels.special import HALF_NORMAL_MEAN, LOG_2, LOG_2PI


def _batch_shape(size: Any, mu: Any, sigma: Any, skew: Any, *tail: Any) -> tuple[Any, ...]:
    if not rv_size_is_none(size):
        return tuple(size)
    return tuple(pt.broadcast_shape(mu[..., 0], sigma[..., 0, 0], skew[..., 0], *tail))


class _SkewScaleMixture:
    """f(x) = 2 E[phi(x; mu, kappa Sigma) Phi(lambda' Sigma^(-1/2) (x - mu) / sqrt(kappa))].

    Parameters
    ----------
    mu : (..., p) location.
    sigma : (..., p, p) scale matrix.
    skew : (..., p) lambda, with the symmetric square root of sigma.
    tail : (...) positive; the skew-normal has none.

    Leading axes broadcast. Other keywords, such as `observed`, `dims` and `shape`, are PyMC's.
    """

    _family: ClassVar[Family]

    def __new__(
        cls, name: str, mu: Any, sigma: Any, skew: Any, tail: Any = None, **keywords: Any
    ) -> Any:
        return pm.CustomDist(
            name, *cls._tensors(mu, sigma, skew, tail), **cls._methods(), **keywords
        )

    @classmethod
    def dist(cls, mu: Any, sigma: Any, skew: Any, tail: Any = None, **keywords: Any) -> Any:
        """The distribution outside any model, as for `pm.Mixture` or `pm.logp`.

        Examples
        --------
        >>> import pymc as pm
        >>> law = bs.MvSkewT.dist(mu=[0, 0], sigma=np.eye(2), skew=[3, 0], tail=5)
        >>> pm.draw(law, 4, random_seed=0).shape
        (4, 2)
        """
        return pm.CustomDist.dist(
            *cls._tensors(mu, sigma, skew, tail), **cls._methods(), **keywords
        )

    @classmethod
    def _tensors(cls, mu: Any, sigma: Any, skew: Any, tail: Any) -> list[Any]:
        if (tail is None) != (cls._family.tail is None):
            raise InputError(f"{cls.__name__} {'needs a' if tail is None else 'has no'} tail.")
        given = (mu, sigma, skew) if tail is None else (mu, sigma, skew, tail)
        tensors = [pt.as_tensor(value).astype("float64") for value in given]
        mu, sigma, skew = tensors[:3]
        widths = {*mu.type.shape[-1:], *sigma.type.shape[-2:], *skew.type.shape[-1:]} - {None}
        if mu.ndim < 1 or sigma.ndim < 2 or skew.ndim < 1 or len(widths) > 1:
            raise InputError("mu, sigma and skew must have shapes (..., p), (..., p, p), (..., p).")
        return tensors

    @classmethod
    def _methods(cls) -> dict[str, Any]:
        return {
            "dist": cls._draw,
            "logp": cls._logp,
            "support_point": cls._support_point,
            "signature": f"(p),(p,p),(p){',()' if cls._family.tail else ''}->(p)",
            "class_name": cls.__name__,
        }

    @classmethod
    def _draw(cls, mu: Any, sigma: Any, skew: Any, *rest: Any) -> Any:
        *tail, size = rest
        batch = _batch_shape(size, mu, sigma, skew, *tail)
        white = pm.Normal.dist(size=(*batch, sigma.shape[-1]))
        # Reflecting a normal draw with probability Phi(-lambda'z) makes it skew-normal.
        factor = pt.sign((white * skew).sum(axis=-1) - pm.Normal.dist(size=batch))
        if law := cls._family.tail:
            u = getattr(pm, law.u_distribution).dist(**law.u_arguments(tail[0]), size=batch)
            factor *= u ** (cls._family.kappa_power / 2)
        return mu + factor[..., None] * times(product(sigma, inverse_root(sigma)[0]), white)

    @classmethod
    def _logp(cls, value: Any, mu: Any, sigma: Any, skew: Any, tail: Any = 1.0) -> Any:
        whitener, log_det = inverse_root(sigma)
        tail = pt.as_tensor(tail)
        white = times(whitener, value - mu)
        p = value.shape[-1].astype("float64")
        arguments = pt.broadcast_arrays(
            (white**2).sum(axis=-1), (white * skew).sum(axis=-1), pt.switch(tail > 0, tail, 1.0)
        )
        integral = LogScaleIntegral(cls._family.law)(*arguments, p)[0]
        density = LOG_2 - 0.5 * (LOG_2PI * p + log_det) + integral
        definite = ~pt.isnan(log_det)
        return check_parameters(
            density, tail > 0, definite, msg="tail > 0, sigma positive definite"
        )

    @classmethod
    def _support_point(cls, rv: Any, size: Any, mu: Any, sigma: Any, skew: Any, *tail: Any) -> Any:
        """The mean at kappa = 1, which exists for every tail and avoids any pole at mu."""
        unit = skew / pt.sqrt(1 + (skew**2).sum(axis=-1, keepdims=True))
        shift = HALF_NORMAL_MEAN * times(product(sigma, inverse_root(sigma)[0]), unit + 1e-3)
        return pt.broadcast_to(
            mu + shift, (*_batch_shape(size, mu, sigma, skew, *tail), sigma.shape[-1])
        )


class MvSkewNormal(_SkewScaleMixture):
    """kappa = 1. `MvSkewNormal(name, mu, sigma, skew)`."""

    _family = get_family("skew-normal")


class MvSkewT(_SkewScaleMixture):
    """1/kappa ~ Gamma(nu/2, rate nu/2). `MvSkewT(name, mu, sigma, skew, tail=nu)`."""

    _family = get_family("skew-t")


class MvSkewSlash(_SkewScaleMixture):
    """1/kappa ~ Beta(alpha, 1). `MvSkewSlash(name, mu, sigma, skew, tail=alpha)`."""

    _family = get_family("skew-slash")


class MvSkewVarianceGamma(_SkewScaleMixture):
    """kappa ~ Gamma(eta, rate eta). `MvSkewVarianceGamma(name, mu, sigma, skew, tail=eta)`."""

    _family = get_family("skew-variance-gamma")
