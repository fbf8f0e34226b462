"""NumPyro models for the stationary law π, their samplers, and conversion to ArviZ."""
