from ._reexported import FAMILIES as FAMILIES
from ._reexported import ConvergenceWarning as ConvergenceWarning
from ._reexported import InputError as InputError
from .estimators import SMSNImputer as SMSNImputer
from .estimators import SMSNMixture as SMSNMixture
from .fitting import find_map as find_map
from .fitting import fit as fit
from .loading import load as load
from .model.distributions import MvSkewNormal as MvSkewNormal
from .model.distributions import MvSkewSlash as MvSkewSlash
from .model.distributions import MvSkewT as MvSkewT
from .model.distributions import MvSkewVarianceGamma as MvSkewVarianceGamma
from .model.mode import MAPResult as MAPResult
from .model.points import initial_values as initial_values
from .model.priors import Priors as Priors
from .model.pymc_models import build_model as build_model
from .model.step import BlockedGibbs as BlockedGibbs
from .pooling import pool as pool
from .result import Fit as Fit
from .sampling.draws import Diagnostics as Diagnostics
from .selection import Selection as Selection
from .selection import select as select
from .tables.reading import TableWarning as TableWarning
from .tables.reading import read_table as read_table

__version__: str
