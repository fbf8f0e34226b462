"""The bias of a start, measured by running each replication beside a twin that has had a head start."""
