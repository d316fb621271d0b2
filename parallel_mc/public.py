"""The public interface: every name that `parallel_mc` offers. All else may change."""

from .api import integrate, load, solve
from .engine.result import Result
from .errors import DivergenceError, InputError, IntegrandError
from .methods.adaptive import Adaptive
from .methods.auto import Auto
from .methods.crude import Crude
from .methods.importance import Importance
from .methods.mixture import Mixture
from .methods.multichannel import MultiChannel
from .methods.separation import Separation
from .methods.stratified import Stratified
from .methods.vegas import Vegas
from .problems.channels import Channel
from .problems.integral import Histogram, Integral

__all__ = [
    "Adaptive",
    "Auto",
    "Channel",
    "Crude",
    "DivergenceError",
    "Histogram",
    "Importance",
    "InputError",
    "Integral",
    "IntegrandError",
    "Mixture",
    "MultiChannel",
    "Result",
    "Separation",
    "Stratified",
    "Vegas",
    "integrate",
    "load",
    "solve",
]
