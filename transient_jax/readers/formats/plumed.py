"""PLUMED's COLVAR files, whose "#!" lines name the columns and give the range of each periodic one."""

import re
from dataclasses import replace

from ...errors import InputError
from ..table import Options, Table
from ..text.cells import parse_angle
from ..text.delimited import read_delimited

MARK = rb"#! *FIELDS "


def read(text: bytes, options: Options) -> Table:
    headers = list(re.finditer(rb"^#! *FIELDS +(.*)", text, re.MULTILINE))
    names = headers[0][1].decode().split()
    for header in headers:
        if header[1].decode().split() != names and text[header.end() :].strip():
            line = text.count(b"\n", 0, header.start()) + 1
            raise InputError(f"the fields change in line {line:,}, as after a restart with other input; split the file")
    settings = {key.decode(): value.decode() for key, value in re.findall(rb"(?m)^#! *SET +(\S+) +(\S+)", text)}
    if any(key.startswith("nbins_") for key in settings):
        raise InputError("this is a PLUMED grid, such as a free-energy surface, and not a series in time")
    try:
        periods = {
            name: parse_angle(settings[f"max_{name}"]) - parse_angle(settings[f"min_{name}"])
            for name in names
            if f"min_{name}" in settings and f"max_{name}" in settings
        }
    except ValueError as error:
        raise InputError(f"a range in the header cannot be read ({error})") from error
    table = read_delimited(text, replace(options, delimiter=" "), names)
    return replace(
        table, time="time" if "time" in names[:1] else None, periods=periods, variables=True, snapshots=True, by=()
    )
