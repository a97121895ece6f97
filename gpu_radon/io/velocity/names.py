"""What the names of columns, and the words between rows, mean in a velocity file."""

import re
from contextlib import suppress
from functools import lru_cache

from ...core.errors import InputError
from ..segy import headers

LINE = "line"  # an inline beside a crossline or trace; otherwise one of several 2-D lines
_CDP = "(?:cdp|cmp)"
_GAP = "[ _-]?"
_NUMBERED = rf"(?:{_GAP}(?:no|nr|num|number|id)\b\.?)?"
# By the trace header that holds each. A longer name comes before one that begins it.
_PLACES = {
    "cdpx": rf"(?:(?:{_CDP}|utm|bin|mid){_GAP})?x(?:{_GAP}(?:coord[a-z]*|{_CDP}|utm))?|easting",
    "cdpy": rf"(?:(?:{_CDP}|utm|bin|mid){_GAP})?y(?:{_GAP}(?:coord[a-z]*|{_CDP}|utm))?|northing",
    "cdp": rf"{_CDP}s?|ensemble",
    "iline": rf"(?:in|i|sub){_GAP}line(?:_3d)?|inl|il",
    "xline": rf"(?:cross|x){_GAP}line(?:_3d)?|crl|xl",
    "sp": rf"shot{_GAP}point|shot|spnt|sp",
    "fldr": r"ffid|fldr",
    "tracl": r"trace|trc",
    LINE: rf"line(?:{_GAP}name)?",
}
_MARKER = re.compile(
    r"(?<![a-z])(?:"
    + "|".join(f"(?P<{name}>{pattern})" for name, pattern in _PLACES.items())
    + rf"){_NUMBERED}[\s:=,;|\"]*(?P<value>-?\d+(?:\.\d+)?)"
)
# In order: the first whose word is in a name decides.
_QUANTITIES = {
    "remark": r"comments?|remarks?|notes?|quality|semblance|coheren\w+|weight|err(or)?|std|sigma"
    r"|uncertainty|eta|horizon|layer|event|pick(ed|er)|date|datum|elev\w*|water|fold",
    "interval": r"int(erval)?|itv|dix|inst(antaneous)?|vi|iv(el\w*)?"
    r"|[dtz]?v(el(ocity)?)?(int|itv|dix|ins|lay|idix)\w*|(int|itv|dix|ins|lay)[a-z]*v(el\w*)?",
    "average": r"v?(avg|ave|average)|(avg|ave)vel\w*",
    "one-way": r"owt+|oneway\w*",
    "depth": r"depth\w*|z|tvd\w*|md",
    "two-way": r"twt+|twoway\w*",
    "rms": r"(v|vel)?(rms|nmo|stack|stacking|stk)(vel\w*)?",
    "velocity": r"v|vel\w*",
    "time": r"t|t0|tau|tnmo|time\w*",
}
TIMES = "two-way", "time", "one-way"  # the best first
VELOCITIES = "rms", "velocity"
_PHRASES = (
    r"(one|two)[ -]way( (travel ?)?time)?|travel time|shot point|(in|cross) line"
    r"|(rms|nmo|stack|stacking|int|interval|dix|layer|avg|average)\.? vel\w*"
)
_TO_RMS = "export RMS velocities against two-way time"


@lru_cache
def place(name: str) -> str | None:
    """The location that a column's name stands for, if it is a usual one."""
    bare = re.sub(r"[(\[].*|[ _](m|ft)$", "", name).strip(" .:")
    named = (key for key, word in _PLACES.items() if re.fullmatch(f"(?:{word}){_NUMBERED}", bare))
    return next(named, None)


def header(name: str) -> str | None:
    """The trace header of this name, as `VelocityTable.to_csv` spells it."""
    with suppress(InputError):
        if name[:1].isalpha():
            return headers.usual_name(name.removeprefix("byte"))
    return None


@lru_cache
def quantity(name: str) -> str | None:
    words = re.findall(
        r"[a-z]+0?", re.sub(r"(one|two)[ _-](?=way)|(layer)[ _-](?=vel)", r"\1\2", name)
    )
    found = [
        kind
        for kind, pattern in _QUANTITIES.items()
        if any(re.fullmatch(pattern, word) for word in words)
    ]
    if found == ["rms", "time"]:  # as in "NMO time"
        return "time"
    return found[0] if found else None


def join_phrases(text: str) -> str:
    """Tie together the words of one name, for a header whose names are parted by spaces."""
    text = re.sub(_PHRASES, lambda phrase: phrase[0].replace(" ", "_"), text)
    return re.sub(r" (?=(no|nr|number|coord\w*|ms|s|m/s|ft/s|km/s)\b)", "_", text)


def markers(text: str) -> dict[str, str]:
    """The locations in a line such as "inline 10, crossline 5"."""
    found = reversed(list(_MARKER.finditer(text)))  # of two, the later is a remark
    pairs = {name: match["value"] for match in found for name in _PLACES if match[name]}
    return dict(reversed(pairs.items()))


def without_markers(text: str) -> str:
    return _MARKER.sub("", text)


def only_markers(text: str) -> bool:
    return bool(markers(text)) and not re.search(r"\w", without_markers(text))


def refuse_other_quantities(kinds: dict[str, str]) -> None:
    """`kinds` gives the name of a column for each quantity that the file has.

    Files do not say whether a layer's velocity holds above its row or below, so none is converted.
    """
    for kind in "interval", "average":
        if kind in kinds and not set(VELOCITIES) & set(kinds):
            raise InputError(f"it holds {kind} velocities ({kinds[kind]!r}); {_TO_RMS}")
    if "depth" in kinds and not set(TIMES) & set(kinds):
        raise InputError(f"its picks are in depth ({kinds['depth']!r}); {_TO_RMS}")


def check_title(title: str, time_name: str = "", velocity_name: str = "") -> None:
    """Refuse what a title declares to be something else, unless the columns' names are explicit."""
    title = title.replace("_", " ")
    doubts = []
    if quantity(velocity_name) != "rms" and not re.search(r"rms|stacking|nmo", title):
        doubts.append(r"\b(interval|int|dix|average)\.? ?vel\w*|\b[dt]?v(el ?)?(int|dix|avg|ave)\b")
        doubts.append(r"(type|\bvelocity|\bvelocities)\W+(interval|int|dix|average)\b(?!\W*\d)")
    if quantity(time_name) in (None, "time") and not re.search(r"twt|two.way", title):
        doubts.append(r"\bone.?way\b|\bowt\b")
    if not time_name and not re.search(r"time|twt", title):
        doubts.append(r"(?<!water )\bdepths?\b")
    for doubt in doubts:
        if found := re.search(doubt, title):
            raise InputError(
                f"its heading says {found[0]!r}; {_TO_RMS}, or correct the heading, or name the "
                "columns, as in twt and vrms (owt for one-way time)"
            )
