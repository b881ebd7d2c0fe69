"""Text in figures: fonts that have its characters, its width, and ways to make it fit."""

import contextlib
import functools
from collections.abc import Sequence

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from isacsim.common.errors import warn
from isacsim.report.labels import Math

SERIF = "STIXGeneral"  # a Times that comes with matplotlib


def write(artist: Text, text: str, room: float | None = None) -> float:
    """Set an artist's text, in fonts that have its characters, wrapped to `room` points. Returns its width."""
    is_math, text = isinstance(text, Math), printable(text)
    artist.set_fontfamily(families_for(text, artist.get_fontfamily()))
    font = artist.get_fontproperties()
    lines = [line for part in text.split("\n") for line in (wrapped(part, font, room, is_math) if room else [part])]
    artist.set(text="\n".join(lines), parse_math=is_math)
    return max(width_of(line, font, is_math) for line in lines)


def printable(text: str) -> str:
    """The text with a code point, such as U+4E2D, in place of each character that no installed font has."""
    text = "".join(each if each.isprintable() or each == "\n" else " " for each in text)
    if missing := {each for each in text if not each.isascii() and not _family_with(each)}:
        warn(
            "No installed font has all the characters of a name, so figures show code points for them. Install a font "
            "for that script, such as Noto, and write the report again."
        )
    return "".join(f"U+{ord(each):04X} " if each in missing else each for each in text).strip(" ")


def families_for(text: str, families: Sequence[str]) -> list[str]:
    """These font families, followed by any that this text needs."""
    needed = (_family_with(each) for each in text if not each.isascii())
    return list(dict.fromkeys([*families, *filter(None, needed)]))


@functools.cache
def _family_with(character: str) -> str | None:
    """The name of an installed font family that has this character, preferring matplotlib's own. None if none has."""
    for family in (SERIF, "DejaVu Sans"):
        if font_manager.get_font(font_manager.findfont(family)).get_char_index(ord(character)):
            return family
    for path in _installed_fonts():
        with contextlib.suppress(RuntimeError, OSError, NotImplementedError):  # a font of bitmaps, or a damaged one
            font = FT2Font(path)
            if font.scalable and font.get_char_index(ord(character)) and "Last" not in font.family_name:
                font_manager.fontManager.addfont(path)  # which may be newer than matplotlib's list
                return font.family_name
    return None


@functools.cache
def _installed_fonts() -> list[str]:
    return sorted(font_manager.findSystemFonts(), key=lambda path: ("regular" not in path.lower(), path))


def width_of(line: str, font: FontProperties, is_math: bool = False) -> float:
    """The width of one line of text, in points."""
    return text_to_path.get_text_width_height_descent(line, font, is_math and "$" in line)[0] if line else 0


def wrapped(text: str, font: FontProperties, room: float, is_math: bool = False) -> list[str]:
    """Lines of at most `room` points, broken at spaces where there are any."""
    if width_of(text, font, is_math) <= room:
        return [text]
    lines: list[str] = []
    for word in text.split(" "):
        if lines and width_of(f"{lines[-1]} {word}", font, is_math) <= room:
            lines[-1] += f" {word}"
            continue
        while not is_math and len(word) > 1 and (width := width_of(word, font)) > room:
            cut = max(int(0.9 * len(word) * room / width), 1)
            lines.append(word[:cut])
            word = word[cut:]
        lines.append(word)
    return lines
