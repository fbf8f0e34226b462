"""What a column's name suggests. A name never decides alone: the data must agree."""

import re
import unicodedata
from functools import lru_cache

from .._naming import plain_name
from .checks import MAX_COLUMNS

ROW_NAMES = "(row)"  # of the column that R writes with no name
_RUN = r"(run|rep|replicat(ion|e)|replica|chain|seed|trial|walker)s?"
_NUMBER = r"(_?(id|no\.?|nr|num(ber)?|index|#))?"
RUN_NAME = re.compile(rf"(this_|sim_)?{_RUN}_?{_NUMBER}")
# A benchmark's runs, if they are numbered. As labels they may be the processes of a factory.
FORK = re.compile(rf"(fork|process|pid|invocation|launch|repetition|execution|jvm|vm)(_exec(ution)?)?{_NUMBER}")
# Unlike "run" or "trial", these never count the successive timings of one benchmark.
INDEPENDENT_RUN = re.compile(r"(rep|replicat(ion|e)|replica|seed)s?(_.*)?|this_run_number")
NUMBERED_RUN = re.compile(rf"(?i)(?<![a-z]){_RUN}[ _.#-]*\d+")
# Chains that share a start, as in nested R-hat. They are runs of one model, however much they differ.
SUPERCHAIN = re.compile(rf"(super_?chain|chain_group){_NUMBER}")
UNNAMED_ARRAY = re.compile(r"arr_\d+")  # as np.savez calls what it is given by position
SEED = re.compile(r"(.*_)?(seed|rng)(_(id|no|number|value))?")
# Runs are pooled over a setting only if its whole name says this, which "grass-seed" and "prob-seed" do not.
RANDOM_SEED = re.compile(
    r"((random|rand|rnd|rng|run|sim|simulation|model|my|the)_?)?(seed|rng)(_(id|no|number|value))?"
)
STEP_DIMENSIONS = ("draw", "time", "step", "iteration", "t", "frame")  # the first that is present counts
AVERAGE = re.compile(r"(^|_)(mean|avg|average)($|_)")

# These say that a column is no output, so they are matched against the whole name.
_UNIT = r"([munpf]?s|sec|secs|seconds|min|mins|minutes|h|hr|hrs|hours|d|days|utc)"
_WHOSE = r"(sim|simulation|simulated|model|env|cur|current|md|event|flow|physical|solution|log|sample|date|this_sim)"
CLOCK = re.compile(
    rf"({_WHOSE}_?)?(time|times|time_?stamp|stamp|clock|date|now)(_(in_)?{_UNIT})?|t(_{_UNIT})?"
    r"|zeit|seconds?|minutes?|hours?|days?|weeks?|months?|years?"
)
CLOCK_PART = re.compile(
    r"(sim_)?(?P<unit>year|month|week|(week)?day|hour|hr|min(ute)?|sec(ond)?)s?"
    r"(_(of|in)_(year|month|week|day|hour)|_no|_number)?"
)
_EVENT = (
    r"(arriv(al|ed|e)|start(s|ed)?|begins?|ends?|depart(s|ure|ed)?|exit|enter(ed)?|created|finish(ed)?"
    r"|admit(ted)?|admission|discharged?)"
)
MOMENT = re.compile(
    rf"(?!.*(^|_)(to|from|until|since|between|inter|per)_)(.*_)?{_EVENT}(_(time|date|at|ts|stamp))?(_{_UNIT})?"
)
# Also the name of many a duration, so the data must show that it is a second stamp.
STAMP = re.compile(
    rf"(?!.*(wait|delay|sojourn|latency|stay|queue_time))(t_.*|time_.*|.*(_(time|date|at|ts|stamp)|ed))(_{_UNIT})?"
)
COUNTER = re.compile(
    r"(.*_)?(time)?(steps?|iter(ation)?s?|frames?|cycles?|sweeps?|draw|sample|state|gen(eration)?|ticks?|epoch)"
    rf"({_NUMBER}|_count(er)?|_done)|(n|num|number_of_)(steps?|iter(ation)?s?)"
)
INDEX = re.compile(r"((row|frame|sample|step|obs)_)?(index|idx)(_number)?|i|n|no\.?|row|obs(ervation)?|#")
NAMELESS = re.compile(rf"{re.escape(ROW_NAMES)}|column 1|Unnamed: \d+")
IDENTIFIER = re.compile(r"(.*_)?id(_number)?|this_obj")
ENTITY = re.compile(rf"{IDENTIFIER.pattern}|(customer|patient|job|entity|order|case)(_(no|nr|num|number|name))?|name")
STOPWATCH = re.compile(rf"((wall|cpu)_?(clock)?_?(time)?|uptime)(_{_UNIT})?|(elapsed|used)_?(time|{_UNIT})?")
PROGRESS = re.compile(
    r"progress|eta|percent_complete|(time|steps|iterations)_(remaining|left)|remaining_(time|steps|iterations)"
)
SPEED = re.compile(r"(speed_?)?\(?(ns|steps|iterations|it)(/|_per_)(day|hour|s|sec|second)\)?|used_?time(\[s\])?")
RUNNING_TOTAL = re.compile(r"(cum|cumul|cumulative|running_total)_.*|.*_(so_far|to_date|cum|cumsum|cumulative)")
_HAPPENING = (
    r"(request|arrival|departure|failure|error|event|completion|collision|transaction|byte|packet)s?"
    r"|arrived|departed|inserted|loaded|ended|finished|completed|served|processed|generated|created|accepted|rejected"
    r"|sent|received"
)
HAPPENINGS = re.compile(rf"(total_|(n|num|number|count)_(of_)?)?([a-z]+_)?({_HAPPENING})(_count|_total)?")
RUNNING_STATISTIC = re.compile(r"(total|running|cum|cumulative|overall)_(average|avg|mean|median|min|max)(_.*)?")
STATISTIC = re.compile(
    r"(?i)((grand|sub|overall)[ -]?)?(totals?|sum|mean|average|avg\.?|median|min(imum)?|max(imum)?|count|variance"
    r"|overall|s\.?d\.?|s\.?e\.?m?|(st(d|andard)?)\.?[ _]?(dev(iation)?|err(or)?)\.?|std"
    r"|(95% )?(ci|half[ -]?width)):?"
)
INNER = re.compile(r"inner|sub_?iter|nonlinear|newton|pseudo")
REPEATS = re.compile(r"(iter(ation)?|loop|op)s?_count|(n|num)_?(iter(ation)?s?|loops|ops)|iters|iterations|loops")
LIMIT = re.compile(r"(.*_)?(limit|capacity|size|max)")

# These only raise a doubt, or break a tie, so a part of the name will do.
ABOUT_TIME = re.compile(r"(^|_)(t|time|times|timestamp|stamp|clock|date)($|_)|^(sim|date)time")
BOOKKEEPING = re.compile(r"(^|_)(wall|cpu|tps|eta|elapsed|progress|index|idx|id|seed|step_?size|dt)($|_)")
_SETTING = r"scenario|variant|config(uration)?|experiment|policy|treatment"
_LABEL = r"(_(id|name|no|number|label))?"
SETTING = re.compile(rf"(.*_)?({_SETTING}){_LABEL}")
GROUP = re.compile(
    rf"(.*_)?({_SETTING}|resource|ward|node|class|station|department|site|group|window|lambda|priority|metric"
    rf"|variable|parameter|(customer|patient|job|entity)_type){_LABEL}"
)
PARAMETER = re.compile(
    r"(.*_)?(rate|rho|load|capacity|servers|threshold|prob(ability)?|alpha|beta|lambda|mu|size)|(n|num|number_of)_[a-z_]+s"
)
PERIOD = re.compile(rf"(period|interval|batch|round|shift|quarter|slot|episode){_NUMBER}")
# What replications may differ in: where and when they ran, and how they began.
CIRCUMSTANCE = re.compile(
    r"seed|rng|random|host|node|machine|user|file|path|dir|version|created|written|init|start|rank|task|job|gpu"
)
STAGE = re.compile(r"(.*_)?(stage|phase|segment|block|tune|warm_?up)")
CONDITION = re.compile(r"(^|_)(state|status|mode|regime|event|action|outcome)($|_)")
LEVEL = re.compile(
    r"length|count|number|level|in_system|state|busy|size|^n_|^num_|queue|utili|occup|inventory|stock|wip"
)
BACKLOG = re.compile(r"wait|queue|backlog|pending|open|outstanding|active|in_(system|flight|progress)|un[a-z]+ed")
DURATION = re.compile(r"wait|delay|sojourn|latency|duration|service|response|stay|(^|_)(time|los)($|_)")
MEASURE = re.compile(
    r"wait|delay|sojourn|latency|response|stay|in_system|queue|backlog|length|level|count|total|energy|temp"
)
SUCCESS = re.compile(r"(is_)?(success(ful)?|succeeded|ok|passed)")
FAILURE = re.compile(r"(is_|has_)?(fail(ed|ure)?|error(ed)?|timed_?out|timeout)")
STATUS_CODE = re.compile(r"(http_|response_)?(status|code|status_?code)|responsecode")
WEIGHT = re.compile(r"weights?|multiplicity|mult|repeats")


@lru_cache(MAX_COLUMNS)
def bare_name(name: str) -> str:
    """In lower case with underscores, and without its unit, as in "Time (ps)" or "t/s"."""
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(r"\s*[(\[][^(\[]*[)\]]$|\s*/\s*\w{1,4}$", "", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name))
    return plain_name(name.replace("-", "_").replace(".", "_")).strip("_")


def is_named(name: str, *patterns: re.Pattern) -> bool:
    """Whether the whole of its bare name is one of these."""
    return any(pattern.fullmatch(bare_name(name)) for pattern in patterns)


def is_timing(name: str) -> bool:
    """Whether a column may say how long something took."""
    bare = bare_name(name)
    return bool(DURATION.search(bare) or re.search(r"elapsed|rtt|ttfb|(^|_)[mun]s$", bare))


def clock_and_unit(name: str) -> tuple[str, str]:
    """Such as ("Time", "ps") from "Time (ps)" or "Time/ps", and ("Step", "steps"). An unknown unit is empty."""
    if stated := re.fullmatch(r"(.+?)\s*(?:[(\[]\s*([^()\[\]]{1,12}?)\s*[)\]]|/\s*(\w{1,4}))", name):
        unit = stated[2] or stated[3]
        return stated[1], unit.lower() if unit in ("PS", "FS", "NS") else unit
    return name, "steps" if COUNTER.fullmatch(bare_name(name)) or name == "TS" else ""


def may_have_a_role(name: str) -> bool:
    """Whether a column might be a clock, a run, a group or a weight, and so is read even when few others are."""
    bare = bare_name(name)
    roles = (CLOCK, CLOCK_PART, COUNTER, RUN_NAME, GROUP, WEIGHT)
    return name.endswith("__") or name.startswith(".") or any(role.fullmatch(bare) for role in roles)
