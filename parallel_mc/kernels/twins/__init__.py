"""The kernels in NumPy. They specify what the C kernels do, and run in their place where nothing was compiled.

Each gives the same bits as its namesake in ../c. Points are (d, n), with one axis in each row. `offsets` runs from 0 to
n, and cuts the points into segments. A kernel returns nothing, and writes its results into its last arguments.
"""

from .mesh import *  # noqa: F403
from .normal import *  # noqa: F403
from .paths import *  # noqa: F403
from .points import *  # noqa: F403
from .priorities import *  # noqa: F403
from .sums import *  # noqa: F403
from .train import *  # noqa: F403
from .triangular import *  # noqa: F403
