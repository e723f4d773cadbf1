"""Which blocks a specification has. The choice of a prior is made here and nowhere else."""

from bayes_smsn.blocks.analysis.block import AnalysisTerms
from bayes_smsn.blocks.block import Block
from bayes_smsn.blocks.coefficients import Coefficients
from bayes_smsn.blocks.components.fixed import Components
from bayes_smsn.blocks.components.learned import LearnedComponents
from bayes_smsn.blocks.components.pooled import PooledComponents
from bayes_smsn.blocks.levels.groups import GroupLevels
from bayes_smsn.blocks.levels.labels import LabelEffects
from bayes_smsn.blocks.levels.offsets import OffsetBlock
from bayes_smsn.blocks.levels.sites import SiteEffects
from bayes_smsn.blocks.levels.timed import TimedLevels
from bayes_smsn.blocks.tails import Tails
from bayes_smsn.blocks.weights import Weights
from bayes_smsn.encoding.encoding import Role, Variable
from bayes_smsn.encoding.links.site import Site
from bayes_smsn.model.specification import Specification


def _components(spec: Specification) -> Block:
    if spec.priors.hyperpriors is not None:
        return LearnedComponents(spec)
    return (PooledComponents if len(spec.priors.standard.pooling.degrees) else Components)(spec)


def _effects_of(spec: Specification, label: Variable) -> LabelEffects:
    if isinstance(label.link, Site):
        return SiteEffects(spec, label)
    return LabelEffects(spec, label, "column", spec.structure.n_columns)


def offset_blocks(spec: Specification) -> list[OffsetBlock]:
    """Those that a chain updates between the mixture's sweeps."""
    data = spec.data
    labels = [label for label in data.encoding.with_role(Role.LABEL) if not label.is_trait]
    blocks: list[OffsetBlock] = [_effects_of(spec, label) for label in labels]
    levels = None
    if data.settled.grouping:
        levels = TimedLevels(spec) if spec.structure.clock else GroupLevels(spec)
        blocks.append(levels)
    return [*blocks, AnalysisTerms(spec, levels)] if data.terms else blocks


def blocks_of(spec: Specification) -> list[Block]:
    """Each may depend on those before it."""
    offsets = [part for block in offset_blocks(spec) for part in (*block.inner, block)]
    return [Weights(spec), Coefficients(spec), _components(spec), Tails(spec), *offsets]
