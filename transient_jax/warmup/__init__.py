"""Where the transient ends, and how noisy the rest is, judged on the values before any model of π.

    slices → cycles → opening → views of the series → a posterior over transients for each → the cut → the noise

Everything here is a pure function of NumPy or JAX arrays.
"""
