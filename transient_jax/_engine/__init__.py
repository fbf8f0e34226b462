"""What every simulation runs on: one resumable stepper, the devices and chunks, and checkpoints.

`stepping` holds the only scan over a process's steps. Each user of it brings a recorder, which says what to keep.
`paths` and `occupancy` are the two plainest users. Those of sweeps, studies and twins live with their features.
"""
