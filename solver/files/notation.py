"""How a text table writes its numbers: the separator, the decimal mark, exponents and imaginary units."""

import re
from collections.abc import Iterable, Sequence

from .entries import BARE_EXPONENT

_SPELLING = str.maketrans({"d": "e", "D": "e", "i": "j", "I": "j"})
_ASK = "give --decimal point or --decimal comma"
_PLAIN = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+|[+-]\d{3})?"
_PAIR = re.compile(rf"\(\s*([+-]?{_PLAIN})\s*,\s*([+-]?)({_PLAIN})\s*\)")  # a complex number, in Fortran and C++
_SPACED = re.compile(r"(?<=[\d.]) *([+-]) *(\d[\d.,]*(?:[eEdD][+-]?\d+)?|\.\d+) ?\*?(?:im|[ijIJ])\b")  # 1 + 2i


def _number(point: str, group: str) -> re.Pattern[str]:
    """Real or complex. The mark that is not decimal may only group thousands."""
    real = rf"(?:(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d+)(?:[{point}]\d+)?(?:[eEdD][+-]?\d+)?)"
    return re.compile(rf"[+-]?{real}(?:(?:[+-]{real})?[ijIJ])?")


_NUMBERS = {"comma": _number(",", "."), "point": _number(".", ",")}


def with_compact_complex(text: str, decimal: str | None) -> str:
    """`(1.5, 2)` and `1.5 + 2i` become `1.5+2j`."""
    pairs = [] if decimal == "comma" or "(" not in text else [pair[0] for pair in _PAIR.finditer(text)]
    rows = len(re.findall(r"(?m)^[^a-zA-Z#%\n]*\d", text)) if pairs else 0
    # Accountants bracket their negative numbers, as in (1,250), but hardly every one.
    if pairs and len(pairs) >= rows - 1 and not all(_NUMBERS["point"].fullmatch(pair[1:-1]) for pair in pairs):
        text = _PAIR.sub(lambda pair: f"{_with_e(pair[1])}{pair[2] or '+'}{_with_e(pair[3])}j", text)
    return _SPACED.sub(r"\1\2j", text) if re.search(r"[\d.] ?\*?[ijIJ]", text) else text


def _with_e(cell: str) -> str:
    return re.sub(BARE_EXPONENT, r"\1e\2", cell)


def find_separator(lines: Sequence[tuple[int, str]], heading: str, decimal: str | None) -> str:
    """The separator of these numbered lines of data; a space stands for any run of blanks."""
    first = lines[0][1]
    if ";" in first:
        return ";"
    if "," in re.sub(r'"[^"]*"', "", first) and _commas_separate(lines, heading, decimal):
        return ","
    return next((mark for mark in "|\t" if mark in first), " ")


def _commas_separate(lines: Sequence[tuple[int, str]], heading: str, decimal: str | None) -> bool:
    """As opposed to standing within numbers, as decimal marks or between thousands."""
    within = [
        mark
        for mark, pattern in _NUMBERS.items()
        if all(pattern.fullmatch(word) for _, line in lines for word in line.split())
    ]
    (number, first), texts = lines[0], [line for _, line in lines]
    if not within:
        return "\t" not in first.strip() or not re.search(r"\d,\d", first)
    if any(len(text.split()) > 1 for text in texts) or (decimal == "comma" and "comma" in within):
        return False
    if _names_columns(heading) or (decimal == "point" and "point" not in within):
        return True
    if len({text.count(",") for text in texts}) > 1 or any(re.search(r",0\d", text) for text in texts):
        return False  # columns would be ragged, or padded with zeros
    if heading and "," not in heading and (within == ["point"] or any("." in text for text in texts) or decimal):
        return False
    if decimal == "point" and not any("." in text for text in texts):
        return True
    remedy = _ASK if "comma" in within else "put a line above that names the column, or the columns"
    raise ValueError(f"line {number}: {first.strip()!r} is ambiguous, several columns or one number; {remedy}")


def _names_columns(heading: str) -> bool:
    """True of `x,y`, but not of a phrase such as `Load, kN`."""
    return re.fullmatch(r'#?\s*([^,"]*|"[^"]*")(,([^\s,"][^,"]*|"[^"]*"))+', heading.strip()) is not None


def find_decimal(cells: Sequence[tuple[int, str]], separator: str) -> str:
    """`"point"` or `"comma"`, refusing a table where the mark could as well group thousands."""
    commas = [(number, cell) for number, cell in cells if "," in cell]
    if commas:
        if any(cell.rfind(".") > cell.rfind(",") for _, cell in commas):  # 1,234.5
            return "point"
        _refuse_if_grouped(commas, ",")
        _refuse_if_grouped([(number, cell) for number, cell in cells if "." in cell and "," not in cell], ".")
        return "comma"
    if separator == ";":  # the separator of locales where a point groups thousands
        _refuse_if_grouped([(number, cell) for number, cell in cells if "." in cell], ".")
    return "point"


def _refuse_if_grouped(cells: Sequence[tuple[int, str]], mark: str) -> None:
    if cells and all(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}", cell) for _, cell in cells):
        number, cell = cells[0]
        raise ValueError(f"line {number}: {cell!r} is ambiguous, as {mark!r} may group thousands; {_ASK}")


def parse_numbers(cells: Iterable[tuple[int, str]], decimal: str) -> list[complex]:
    """The value of each numbered cell. The mark that is not decimal may only group thousands."""
    point, group = (",", ".") if decimal == "comma" else (".", ",")
    values = []
    for number, cell in cells:
        if group in cell and not _NUMBERS[decimal].fullmatch(cell.removesuffix(point)):
            raise ValueError(f"line {number}: {cell[:40]!r} is not a number with a decimal {decimal}")
        if cell.startswith("(") and not cell.endswith(("j)", "i)")):  # NumPy brackets complex numbers only
            raise ValueError(f"line {number}: {cell[:40]!r} is ambiguous; write a negative number with a minus sign")
        try:
            plain = cell.replace(group, "").replace(point, ".").translate(_SPELLING)
            values.append(complex(_with_e(plain) if plain[-4:-3] in ("+", "-") else plain))
        except ValueError:
            fault = f"{cell[:40]!r} is not a finite number" if cell else "a cell is empty"
            raise ValueError(f"line {number}: {fault}") from None
    return values
