"""Users' names in a figure, which has less room and fewer letters than the page."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from itertools import takewhile

_MOST_LETTERS = 28


def fits(text: str, most_letters: int = _MOST_LETTERS) -> bool:
    """Whether a figure can show it whole, and in the right order."""
    if len(text) > most_letters or text.isascii():
        return len(text) <= most_letters and text.isprintable()
    from matplotlib.font_manager import findfont, get_font

    font = get_font(findfont("DejaVu Sans"))
    return all(
        font.get_char_index(ord(letter)) and unicodedata.bidirectional(letter) not in ("R", "AL")
        for letter in text
    )


def _shortened(name: str) -> str:
    """The start and the end of a long name, in whole words where it has them."""
    if len(name) <= _MOST_LETTERS:
        return name
    end = name[-_MOST_LETTERS // 2 :]
    end = end.partition(" ")[2] or end
    if ")" in end and "(" not in end:
        end = end.partition(")")[2].strip()
    start = name[: _MOST_LETTERS - len(end) - 1]
    start = start.rpartition(" ")[0] or start
    if start.count("(") > start.count(")"):
        start = start.rpartition("(")[0].strip() or start
    return f"{start}…{end}"


def _short_names(names: list[str]) -> dict[str, str]:
    """Names that would be shortened alike lose the words that they all start with."""
    alike: dict[str, list[str]] = {}
    for name in names:
        alike.setdefault(_shortened(name), []).append(name)
    short = {}
    for label, group in alike.items():
        by_place = zip(*(name.split(" ")[:-1] for name in group), strict=False)
        common = takewhile(lambda words: len(set(words)) == 1, by_place)
        shared = sum(len(words[0]) + 1 for words in common)
        for name in group:
            keeps_label = len(group) == 1 or name == label or not shared
            short[name] = label if keeps_label else _shortened(f"…{name[shared:]}")
    return short


class Labels(dict[str, str]):
    """Each name's label. A long name is shortened, and `key` gives it in full.

    A name gets a number only if the figure's font cannot draw it, or no short form tells it apart.
    """

    def __init__(self, names: Iterable[object], kind: str) -> None:
        self.key = ""  # for the caption
        distinct = list(dict.fromkeys(map(str, names)))
        short = _short_names(distinct)
        uses = Counter(short.values())
        for number, name in enumerate(distinct, 1):
            label = short[name]
            if not fits(label) or (uses[label] > 1 and label != name):
                label = f"{kind} #{number}"
                self.key += f" {label} is {name}."
            elif label != name:
                self.key += f" “{label}” is {name}."
            self[name] = " " * label.startswith("_") + label  # or a legend would drop it
