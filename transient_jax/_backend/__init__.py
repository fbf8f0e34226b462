"""All that lets one formula run on NumPy, on a NumPy batch or on JAX; and devices and meshes."""
