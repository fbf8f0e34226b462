"""Many replications or many analyses: batch studies, running until steady, and comparing rules."""
