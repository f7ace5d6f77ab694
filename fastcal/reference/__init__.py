"""The mathematics of docs/method.md in plain NumPy, one sample at a time, for tests to hold the kernels to.

Nothing here is shared with the kernels. Values are (channels, genes) with NaN for missing and the reference
first, and derivatives are numerical.
"""
