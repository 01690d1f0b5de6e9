"""From Python functions to kernels, and the only use of Numba's private interface."""
