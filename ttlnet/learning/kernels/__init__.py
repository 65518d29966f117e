"""The learner's compiled code, which works on the arrays of a `Core`.

numba notices only a change to a kernel's own file. After changing one that placement.py calls,
delete this folder's `__pycache__`.
"""
