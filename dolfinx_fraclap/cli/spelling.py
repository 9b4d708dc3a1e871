"""The spellings of an expression that are taken as they are meant, and those that get a hint."""

import re
import unicodedata
from collections.abc import Collection
from itertools import pairwise

# What word processors and papers put for a hyphen, an asterisk and the like.
_SYMBOLS = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | {"÷": "/", "≤": "<=", "≥": ">=", "π": "pi", "\u00a0": " ", "\u2009": " ", "\u202f": " "}
)
_SUPERSCRIPTS = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_MODULES = re.compile(r"\b(?:np|numpy|math|ufl|sp|sympy|scipy|std)(?:\.|::)")
_INDEXED = re.compile(r"\bx\s*\[\s*([012])\s*\]")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[a-z_][a-z_0-9]*|\s+|.", re.S)
_OTHER_NAMES = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "fabs": "abs",
    "sgn": "sign",
    "minimum": "min",
    "maximum": "max",
    "min_value": "min",
    "max_value": "max",
}


def plain_symbols(text: str) -> str:
    """The text with a keyboard's minus, times and so on."""
    return text.translate(_SYMBOLS)


def respell(text: str, values: Collection[str], functions: Collection[str]) -> str:
    """A guess at what a refused expression means. It is only shown, never evaluated.

    Args:
        text: The expression, in lower case and with plain symbols.
        values: The names of the coordinates and constants.
        functions: The names of the functions.
    """
    text = _MODULES.sub("", text)
    text = _INDEXED.sub(lambda found: "xyz"[int(found[1])], text)
    text = _SUPERSCRIPTS.sub(lambda found: "^" + unicodedata.normalize("NFKC", found[0]), text)
    text = re.sub(r"\.([*/^])(?<!\d\..)", r"\1", plain_symbols(text))  # MATLAB's .* and .^
    text = re.sub(r"\|([^|]+)\|", r"abs(\1)", text).replace("√", " sqrt ")
    text = re.sub(r"\b(?:pow|power)\(([^(),]+),\s*([^(),]+)\)", r"(\1)^(\2)", text)
    text = text.translate(str.maketrans("[]{}", "()()"))
    tokens = [token for token in _TOKEN.findall(_decimal_points(text)) if not token.isspace()]
    tokens = [part for token in tokens for part in _known_names(token, values, functions)]
    return _with_products(_with_brackets(tokens, functions), functions)


def _decimal_points(text: str) -> str:
    """The text with a point for each comma between digits, unless commas may part arguments."""
    if re.search(r"\b(min|max|hypot|atan2|arctan2)", text) and ", " not in text:
        return text
    return re.sub(r"(?<=\d),(?=\d)", ".", text)


def _known_names(token: str, values: Collection[str], functions: Collection[str]) -> list[str]:
    """A word as the names that it runs together, as in xy or sinx, or else itself."""
    token = _OTHER_NAMES.get(token, token)
    longest_first = sorted([*values, *functions], key=len, reverse=True)
    parts = re.findall("|".join(longest_first), token)
    return parts if "".join(parts) == token else [token]


def _is_operand(token: str) -> bool:
    return token[-1].isalnum() or token[0].isdigit()


def _with_brackets(tokens: list[str], functions: Collection[str]) -> list[str]:
    """The tokens with brackets around the factors that follow a bare function, as in sin 2x."""
    result: list[str] = []
    is_open = False
    for token, following in pairwise([*tokens, ""]):
        continues = token == "^" or result[-1:] == ["^"] or _is_operand(token)
        if is_open and (token in functions or not continues):
            result.append(")")
            is_open = False
        result.append(token)
        if token in functions and following != "(":
            result.append("(")
            is_open = True
    return result + [")"] * is_open


def _with_products(tokens: list[str], functions: Collection[str]) -> str:
    """The tokens as text, with * between factors that stand side by side."""
    text, previous = "", "("
    for token in tokens:
        ends_factor = previous == ")" or (_is_operand(previous) and previous not in functions)
        two_numbers = previous[0].isdigit() and token[0] in ".0123456789"
        if ends_factor and (token == "(" or _is_operand(token)):
            text += " " if two_numbers else "*"
        if token in "+-" and ends_factor:
            text += f" {token} "
        else:
            text += ", " if token == "," else token
        previous = token
    return text
