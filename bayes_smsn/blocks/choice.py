"""Which blocks a specification has. The choice of a prior is made here and nowhere else."""

from bayes_smsn.blocks.block import Block
from bayes_smsn.blocks.coefficients import Coefficients
from bayes_smsn.blocks.components.fixed import Components
from bayes_smsn.blocks.components.learned import LearnedComponents
from bayes_smsn.blocks.components.pooled import PooledComponents
from bayes_smsn.blocks.tails import Tails
from bayes_smsn.blocks.weights import Weights
from bayes_smsn.model.specification import Specification


def _components(spec: Specification) -> Block:
    if spec.priors.hyperpriors is not None:
        return LearnedComponents(spec)
    return (PooledComponents if len(spec.priors.standard.pooling.degrees) else Components)(spec)


def blocks_of(spec: Specification) -> list[Block]:
    """Each may depend on those before it."""
    return [Weights(spec), Coefficients(spec), _components(spec), Tails(spec)]
