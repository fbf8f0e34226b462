"""Many replications of a process under `vmap`, each fed to a running summary; their devices and checkpoints."""
