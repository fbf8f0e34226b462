"""What follows from the posterior: the estimates, the verdict, the start, and how much more is needed."""
