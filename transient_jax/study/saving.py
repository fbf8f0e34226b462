"""A study's checkpoint: a file for each chunk of replications.

Format 2 adds the records of the estimator "recommended". A chunk of format 1 is never rewritten: its replications are
run again for the records that it lacks, which go into a second file, and its own take precedence.
"""

from itertools import chain

import numpy as np

from .._engine.checkpoint import Checkpoint, Records

FORMAT_VERSION = 2
_ADDED_IN_FORMAT_2 = {"recommended_cut", "recommended_mean", "verdict"}


def store(records: Records, jobs: np.ndarray, found: Records) -> None:
    for name, values in found.items():
        records[name][jobs] = values
    records["stored"][jobs] = True
    records["done"][jobs] |= _ADDED_IN_FORMAT_2.issubset(found)


def keeping_stored(records: Records, jobs: np.ndarray, found: Records) -> Records:
    """What was just found, except for the records that a checkpoint of format 1 already holds."""
    stored, merged = records["stored"][jobs], {name: values.copy() for name, values in found.items()}
    for name in merged.keys() - _ADDED_IN_FORMAT_2:
        merged[name][stored] = records[name][jobs[stored]]
    return merged


def save(folder: Checkpoint, jobs: np.ndarray, records: Records) -> None:
    name = f"chunk-{jobs[0]:010d}.npz"
    folder.write(f"added-to-{name}" if (folder.folder / name).exists() else name, {"jobs": jobs, **records})


def load(folder: Checkpoint, records: Records) -> Records:
    """Where two chunks hold the same record, the later one counts."""
    for name, found in chain(folder.read("added-to-chunk-*.npz"), folder.read("chunk-*.npz")):
        if "jobs" not in found:
            raise folder.damaged(name)
        store(records, found.pop("jobs"), found)
    return records
