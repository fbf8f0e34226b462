"""What follows from the posterior: estimates, verdict, start, the chance that a longer run will do, when to stop."""
