"""An event's list of weights: which is the nominal one, and which entries are no weights at all."""

import re
from collections.abc import Sequence
from functools import cache

from dimusim.support.errors import InputError, suggest

_NOMINAL = ("nominal", "default", "weight", "0", "")  # in any letter case
# Sherpa's and Whizard's bookkeeping, and the prefixes that mark such entries.
_NO_WEIGHT = re.compile(
    r"(EXTRA|IRREG).*|NTrials|MEWeight|WeightNormalisation|Reweight_Type|UserHook|sqme_.*"
)


def nominal_index(names: Sequence[str], wanted: str | None) -> int:
    """The weight that is `wanted`; by default the one that is named as the nominal, or else the first."""
    if wanted is not None:
        readable = [as_unicode(name) for name in names]
        if (plain := re.sub(r"\s", "_", wanted)) not in readable and wanted not in readable:
            mend = suggest(wanted, readable, f"It has {', '.join(map(repr, readable[:20])) or 'none'}.")
            raise InputError(f"has no weight {wanted!r}, which events.weight names. {mend}")
        return readable.index(wanted if wanted in readable else plain)
    named = [i for i, name in enumerate(names) if name.lower() in _NOMINAL]
    if len(named) > 1 and named[0]:
        first, second = (names[i] for i in named[:2])
        raise InputError(
            f"both {first!r} and {second!r} could be the nominal weight. Choose under [events], with weight "
            f'= "{first}".'
        )
    return named[0] if named else next((i for i, name in enumerate(names) if is_weight(name)), 0)


@cache
def is_weight(name: str) -> bool:
    """False for an entry such as the number of trials, which `keep` must not scale."""
    return not _NO_WEIGHT.fullmatch(name)


def describe(names: Sequence[str], nominal: int) -> str:
    """For the summary, if there was a choice."""
    return f" with the weight {as_unicode(names[nominal])!r} of {len(names)}" if len(names) > 1 else ""


def as_unicode(text: str) -> str:
    """Text from a file, which is held with a character for each byte. It is UTF-8 if it can be."""
    try:
        return text.encode("latin-1").decode()
    except UnicodeError:
        return text
