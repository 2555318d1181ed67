"""What headings and variable names say that a channel is."""

import re
from collections.abc import Sequence
from itertools import takewhile

TIME = "T"

REAL_ORDERS = (["XI", "XQ"], ["XI", "XQ", "YI", "YQ"], ["YI", "YQ"])
COMPLEX_ORDERS = (["X"], ["X", "Y"], ["Y"])

_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_FILLER = re.compile(r"\bin [mµμu]?v$|[ _/][mµμu]?v$|(channel|chan|ch)[ _]?\d*|pol(ari[sz]ation)?")
_TIME_NAME = re.compile(
    r"t|(t|times?|zeit|temps)(stamps?|axis)?(in)?([munpµμ]?(s|secs?|seconds?))?"
)
_WORDS = {
    "x": "(?:e?x|h)",
    "y": "(?:e?y|v)",
    "i": "(?:i|re|real|inphase)",
    "q": "(?:q|im|imag|imaginary|quad|quadrature)",
}
_ROLE_NAMES = {
    role: re.compile(pattern.format(**_WORDS))
    for role, pattern in {
        "XI": "{x}?{i}|{i}{x}",
        "XQ": "{x}?{q}|{q}{x}",
        "YI": "{y}{i}|{i}{y}",
        "YQ": "{y}{q}|{q}{y}",
        "X": "e?x",
        "Y": "e?y",
    }.items()
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_UNIT = re.compile(r"\s*(\(.*?\)|\[.*?\])\s*$|[ _/][mµμu]?V$")


def role_of(name: str) -> str | None:
    """Return the role that a name states and no more, such as `Time (ns)` or `Qy [V]`."""
    lowered = re.sub(r"(re|real|im|imag)\((\w+)\)", r"\1\2", name.strip().lower())
    # The v of "re_v" is no unit, and the role of "CH1 (XI)" stands in the brackets themselves.
    bare, bracketed = _BRACKETS.sub("", lowered), re.findall(r"[(\[](\w\w)[)\]]", lowered)
    for text in (bare, _FILLER.sub("", bare.strip()), "".join(bracketed)):
        letters = re.sub(r"[\W_]", "", text)
        if _TIME_NAME.fullmatch(letters):
            return TIME
        for role, pattern in _ROLE_NAMES.items():
            if pattern.fullmatch(letters):
                return role
    return None


def role_within(name: str) -> str | None:
    """Return the role that a name states among other words, such as `rx_XI` or `Q_data`."""
    return role_of(name) or role_of("".join(_split(name)[0]))


def is_complete(roles: Sequence[str | None]) -> bool:
    """Return whether these roles make one or two whole polarisations, with each part once."""
    return sorted(map(str, roles)) in (*REAL_ORDERS, *COMPLEX_ORDERS)


def stated_roles(names: Sequence[str]) -> list[str | None]:
    """Return the roles that the names of a capture's signals state, with None for any that don't.

    The strictest reading that makes whole polarisations counts. Failing all, it is the loosest.
    """
    loose = [role_within(name) for name in names]
    readings = (
        [role_of(name) for name in names],
        loose,
        [role_of(rest) for rest in _differences(names)],
        _by_pairs(names, loose),
    )
    return next((roles for roles in readings if is_complete(list(filter(None, roles)))), loose)


def numbers_of(names: Sequence[str]) -> list[int] | None:
    """Return the channel numbers, if the names differ in nothing else, as CH1 and CH2 do."""
    bare = [_UNIT.sub("", name) for name in names]
    if len(bare) < 2 or len({re.sub(r"\d+", "0", name) for name in bare}) > 1:
        return None
    places = zip(*(map(int, re.findall(r"\d+", name)) for name in bare), strict=True)
    varying = {place for place in places if len(set(place)) > 1}
    numbers = list(varying.pop()) if len(varying) == 1 else []
    return numbers if len(set(numbers)) == len(names) else None


def _split(name: str) -> tuple[list[str], list[str]]:
    """Return the words of a name that can be part of a role, and the others."""
    words = _WORD.findall(_UNIT.sub("", name).replace("-phase", "phase").replace("-Phase", "phase"))
    own = [word for word in words if word.lower() in "hv" or role_of(word) not in (None, TIME)]
    return own, [word for word in words if word not in own]


def _differences(names: Sequence[str]) -> list[str]:
    """Return the names without the beginning and the ending that they all share."""
    start, end = (_shared([name[::step] for name in names]) for step in (1, -1))
    return [name[start : len(name) - end] for name in names]


def _shared(names: Sequence[str]) -> int:
    return len(list(takewhile(lambda place: len(set(place)) == 1, zip(*names, strict=False))))


def _by_pairs(names: Sequence[str], roles: Sequence[str | None]) -> list[str | None]:
    """Read I1, Q1, I2, Q2 and the like: the pair whose other words sort first is X."""
    labels = [" ".join(_split(name)[1]) for name in names]
    pairs = sorted({label for label, role in zip(labels, roles, strict=True) if role})
    return [
        "XY"[pairs.index(label)] + role[1] if role in ("XI", "XQ") and len(pairs) == 2 else None
        for label, role in zip(labels, roles, strict=True)
    ]
