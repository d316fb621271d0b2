"""The kernels in NumPy: their specification, and what runs where nothing was compiled.

Each gives the same bits as its namesake in ../c. Points are (d, n), one axis a row. `offsets` cuts the n points
into segments, from 0 to n. Results go into the last arguments.
"""

from .mesh import *  # noqa: F403
from .normal import *  # noqa: F403
from .paths import *  # noqa: F403
from .points import *  # noqa: F403
from .priorities import *  # noqa: F403
from .sums import *  # noqa: F403
from .train import *  # noqa: F403
from .triangular import *  # noqa: F403
