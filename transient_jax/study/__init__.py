"""Many replications of a process under `vmap`: the kernel, its devices and its checkpoints."""
