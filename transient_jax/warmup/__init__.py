"""Where the transient ends, and how noisy the rest is, judged on the values before any model of π.

    slices → cycles → initial outliers → transforms → a posterior over transients for each → the cut → the noise

Everything here is a pure function of NumPy or JAX arrays. `dof` stands for degrees of freedom.
"""
