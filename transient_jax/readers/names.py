"""What a column's name suggests. Names only break ties: the format and the data come first."""

import re

from .table import plain_name

_RUN = r"(run|rep|replicat(ion|e)|replica|chain|seed|trial|walker)s?"
RUN_NAME = re.compile(_RUN + r"_?(id|no\.?|nr|num(ber)?|index|#)?")
# Unlike "run" or "trial", these never count the successive timings of one benchmark.
INDEPENDENT_RUN = re.compile(r"(rep|replicat(ion|e)|replica|seed)s?(_.*)?")
NUMBERED_RUN = re.compile(rf"(?i)(?<![a-z]){_RUN}[ _.#-]*\d+")
STEP_DIMENSIONS = ("draw", "time", "step", "iteration", "t", "frame")
AVERAGE = re.compile(r"(^|_)(mean|avg|average)($|_)")
CLOCK = re.compile(
    r"t|t_[a-z]{1,3}|(.*_|sim|date)?(time|times|timestamp|stamp|clock|date)(_.*)?|zeit|seconds|minutes|hours?|days?"
    r"|arriv(al|ed)"
)
MOMENT = re.compile(r"(^|_)(arriv\w*|start\w*|begin\w*|end|depart\w*|exit|enter\w*|created|finish\w*|admit\w*)($|_)")
COUNTER = re.compile(
    r"(.*_)?(time)?(steps?|iter(ation)?s?|frames?|cycles?|sweeps?|draw|sample|state|gen(eration)?|tick)"
)
INDEX = re.compile(r"(.*_)?(index|idx)(_number)?|i|n|no\.?|row|obs(ervation)?|unnamed:_\d+|#")
ENTITY = re.compile(r"(.*_)?id(_number)?|(customer|patient|job|entity|order|case)(_(no|nr|num|number|name))?|name")
PERFORMANCE = re.compile(
    r"(ns|steps|iterations|it)(/|_per_)(day|hour|s|sec|second)\b|(^|_)(wall|cpu)_?(clock|time|sec|seconds|s)?($|_?time)"
    r"|^(tps|used_?time)$|^(progress|eta|percent_complete)|time_(remaining|left)|remaining_time|^elapsed($|_(time|s|sec|seconds)$)"
)
GROUP = re.compile(
    r"(.*_)?(resource|ward|node|class|scenario|station|department|site|variant|config(uration)?|experiment|policy"
    r"|treatment|group|window|lambda|priority|metric|variable|parameter|(customer|patient|job|entity)_type)"
    r"(_(id|name|no|number|label))?"
)
STAGE = re.compile(r"(.*_)?(stage|phase|segment|block|tune|warm_?up)")
ACCUMULATES = re.compile(r"time|sec|clock|elapsed|total|cum|sum|so_far|(^|_)age|[(\[/]([munpf]?s|min|h|d)[)\]]?$")
CONDITION = re.compile(r"(^|_)(state|status|mode|regime|event|action|outcome)($|_)")
LEVEL = re.compile(
    r"length|count|number|level|in_system|state|busy|size|^n_|^num_|queue|utili|occup|inventory|stock|wip"
)
DURATION = re.compile(r"wait|delay|sojourn|latency|duration|service|response|stay|(^|_)(time|los)($|_)")
WEIGHT = re.compile(r"weights?|multiplicity|mult|repeats")


def bare_name(name: str) -> str:
    """In lower case with underscores, and without its unit, as in "Time (ps)" or "t/s"."""
    name = re.sub(r"\s*[(\[][^(\[]*[)\]]$|\s*/\s*\w{1,4}$", "", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name))
    return plain_name(name.replace("-", "_").replace(".", "_")).strip("_")


def clock_and_unit(name: str) -> tuple[str, str]:
    """Such as ("Time", "ps") from "Time (ps)" or "Time/ps", and ("Step", "steps"). An unknown unit is empty."""
    if stated := re.fullmatch(r"(.+?)\s*(?:[(\[]\s*([^()\[\]]{1,12}?)\s*[)\]]|/\s*(\w{1,4}))", name):
        unit = stated[2] or stated[3]
        return stated[1], unit.lower() if unit in ("PS", "FS", "NS") else unit
    return name, "steps" if COUNTER.fullmatch(bare_name(name)) or name == "TS" else ""


def is_performance(name: str) -> bool:
    """Whether it describes the computer and not the model."""
    return bool(PERFORMANCE.search(bare_name(name)) or PERFORMANCE.search(plain_name(name)))
