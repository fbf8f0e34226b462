"""Progress as plain lines on standard error, which suit a terminal, a notebook and a job's log alike."""

import sys
import time

_GAP = 5.0  # seconds between lines; short work prints nothing


class Progress:
    def __init__(self, done: int, total: int) -> None:
        self.resumed, self.total = done, total
        self.began = self.shown = time.monotonic()
        if done:
            print(f"Resuming: {done:,} of {total:,} replications are done.", file=sys.stderr)

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if now - self.shown >= _GAP:
            left = (now - self.began) / (done - self.resumed) * (total - done)
            print(f"{done:,} of {total:,} replications, about {left:,.0f} s left", file=sys.stderr, flush=True)
            self.shown = now
