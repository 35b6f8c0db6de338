"""Names for what arithmetic written once for NumPy and PyTensor works on."""

from typing import Any

import numpy as np

# Both libraries' arrays take the same operators, but share no type that a checker knows.
type Array = Any  # a NumPy array, or a PyTensor tensor
type Tensor = Any  # a PyTensor variable, such as a `pm.X.dist(...)`
type Backend = Any  # the module `numpy` or `pytensor.tensor`, always passed as `xp`


def as_data(array: Array, xp: Backend) -> Array:
    """Data for a graph, kept out of its compiled code so that another survey can reuse that."""
    if xp is np:
        return array
    import pytensor  # only here, since the processes that compile the kernel do without it

    broadcasting = tuple(1 if size == 1 else None for size in np.shape(array))
    return pytensor.shared(np.array(array, order="C"), borrow=True, shape=broadcasting)


def take(array: Array, index: np.ndarray, xp: Backend, axes: int = 1) -> Array:
    """Entries by their flat place in the last `axes` axes. A NumPy array may have an axis of draws before those."""
    if xp is np:
        return array.reshape(*array.shape[: array.ndim - axes], -1)[..., index]
    return array.ravel()[as_data(index.ravel(), xp)].reshape(index.shape)
