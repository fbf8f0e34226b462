"""How a page of ours is told from any other file, which a report must never replace."""

import os
import re
from pathlib import Path

# Every report ends with the versions that made it, ours first. A page to which a user added notes no longer does.
_ENDING = re.compile(rb"<dt>Versions</dt><dd>transient-jax [^<]*</dd>\s*</dl>\s*</body>\s*</html>\s*\Z")
_LAST_BYTES = 1024  # several times the length of that ending


def is_report(path: str | Path) -> bool:
    with open(path, "rb") as file:
        file.seek(max(os.path.getsize(path) - _LAST_BYTES, 0))
        return bool(_ENDING.search(file.read()))
