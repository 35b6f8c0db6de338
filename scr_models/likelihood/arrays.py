"""Names for what arithmetic written once for NumPy and PyTensor works on."""

from typing import Any

# Both libraries' arrays take the same operators, but share no type that a checker knows.
type Array = Any  # a NumPy array, or a PyTensor tensor
type Tensor = Any  # a PyTensor variable, such as a `pm.X.dist(...)`
type Backend = Any  # the module `numpy` or `pytensor.tensor`, always passed as `xp`
