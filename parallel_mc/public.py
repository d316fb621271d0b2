"""The public interface: every name that `parallel_mc` offers. All else may change."""

from .api import integrate, load, merge, solve
from .engine.result import Result
from .errors import DivergenceError, InputError, IntegrandError
from .methods.auto import Auto
from .methods.integrals.adaptive import Adaptive
from .methods.integrals.crude import Crude
from .methods.integrals.importance import Importance
from .methods.integrals.mixture import Mixture
from .methods.integrals.multichannel import MultiChannel
from .methods.integrals.separation import Separation
from .methods.integrals.stratified import Stratified
from .methods.integrals.surrogate import Surrogate
from .methods.integrals.vegas import Vegas
from .methods.paths.branching import Branching
from .methods.paths.multiple import MultipleSampling
from .methods.paths.splitting import Splitting
from .methods.paths.weighted import Weighted
from .problems.axes.copula import Copula
from .problems.axes.periodic import Periodic
from .problems.channels import Channel
from .problems.equation import IntegralEquation
from .problems.failure import Failure
from .problems.importance_map import ImportanceMap
from .problems.integral import Histogram, Integral
from .problems.mesh import Mesh
from .problems.nested import Nested
from .problems.walk import RandomWalk

__all__ = [
    "Adaptive",
    "Auto",
    "Branching",
    "Channel",
    "Copula",
    "Crude",
    "DivergenceError",
    "Failure",
    "Histogram",
    "Importance",
    "ImportanceMap",
    "InputError",
    "Integral",
    "IntegralEquation",
    "IntegrandError",
    "Mesh",
    "Mixture",
    "MultiChannel",
    "MultipleSampling",
    "Nested",
    "Periodic",
    "RandomWalk",
    "Result",
    "Separation",
    "Splitting",
    "Stratified",
    "Surrogate",
    "Vegas",
    "Weighted",
    "integrate",
    "load",
    "merge",
    "solve",
]
