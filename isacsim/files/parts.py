"""Recognising the names of real and imaginary parts: `H_re`, `ImagH`, `Re(h1)`, `csi.real`."""

import re
from collections import defaultdict
from collections.abc import Sequence

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_REAL = {"re", "real"}
_IMAGINARY = {"im", "imag", "imaginary"}
_RUN_TOGETHER = re.compile(r"(h)(re|real|im|imag)|(re|real|im|imag)(h)")


def words(name: str) -> list[str]:
    """Split a name into lower-case words: at punctuation, around digits, and where the case changes.

    An "h" that is run together with the name of a part is split from it too.

    >>> words("H_realPart2"), words("Hreal")
    (['h', 'real', 'part', '2'], ['h', 'real'])
    """
    found: list[str] = []
    for word in map(str.lower, _WORD.findall(name)):
        together = _RUN_TOGETHER.fullmatch(word)
        found += [piece for piece in together.groups() if piece] if together else [word]
    return found


def pair_names(names: Sequence[str], *, short: bool = False) -> list[tuple[int, int]]:
    """Positions (real, imaginary) of the names that differ only in the part they name.

    `short` also accepts r with i, and I with Q. That is safe for columns and record fields, but not for
    variables: `Hr` and `Hi` may be a reflected and an incident channel.
    """
    spellings = [(_REAL, _IMAGINARY)] + ([({"r"}, {"i"}), ({"i"}, {"q"})] if short else [])
    split = [words(name) for name in names]
    for real, imaginary in spellings:
        reals, imaginaries = _by_stem(split, real), _by_stem(split, imaginary)
        pairs = [pair for stem in reals for pair in zip(reals[stem], imaginaries[stem], strict=False)]
        if pairs:
            return sorted(pairs)
    return []


def _by_stem(split: list[list[str]], part: set[str]) -> dict[tuple[str, ...], list[int]]:
    """The positions of the names that contain a word of `part`, such as `re`, grouped by their remaining words."""
    positions = defaultdict(list)
    for position, name in enumerate(split):
        if part.intersection(name):
            positions[tuple(word for word in name if word not in part)].append(position)
    return positions
