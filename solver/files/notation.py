"""How a text table writes its numbers: the separator, the decimal mark, exponents and imaginary units."""

import re
from collections.abc import Iterable, Sequence

_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?")
_SPELLING = str.maketrans({"d": "e", "D": "e", "i": "j", "I": "j"})
_ASK = "give --decimal point or --decimal comma"


def find_separator(lines: Sequence[tuple[int, str]], heading: str, decimal: str | None) -> str:
    """The separator of these numbered lines of data; a space stands for any run of blanks."""
    first = lines[0][1]
    if ";" in first:
        return ";"
    if "," in re.sub(r'"[^"]*"', "", first) and _commas_separate(lines, heading, decimal):
        return ","
    return next((mark for mark in "|\t" if mark in first), " ")


def _commas_separate(lines: Sequence[tuple[int, str]], heading: str, decimal: str | None) -> bool:
    if not all(_DECIMAL_COMMA.fullmatch(word) for _, line in lines for word in line.split()):
        return "\t" not in lines[0][1].strip() or not re.search(r"\d,\d", lines[0][1])
    if any(len(line.split()) > 1 for _, line in lines) or decimal == "comma":
        return False
    if decimal == "point" or _names_two_columns(heading):
        return True
    if any("," not in line for _, line in lines):  # whole numbers among fractions
        return False
    number, line = lines[0]
    raise ValueError(f"line {number}: {line.strip()!r} is ambiguous, two columns or one decimal number; {_ASK}")


def _names_two_columns(heading: str) -> bool:
    """True of `x,y`, but not of a phrase such as `Load, kN`."""
    return re.fullmatch(r'#?\s*([^\s,"]*|"[^"]*"),([^\s,"]+|"[^"]*")', heading.strip()) is not None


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
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{point}]\d*)?")
    values = []
    for number, cell in cells:
        if group in cell and not grouped.fullmatch(cell):
            raise ValueError(f"line {number}: {cell[:40]!r} is not a number with a decimal {decimal}")
        if cell.startswith("(") and not cell.endswith(("j)", "i)")):  # NumPy brackets complex numbers only
            raise ValueError(f"line {number}: {cell[:40]!r} is ambiguous; write a negative number with a minus sign")
        try:
            values.append(complex(cell.replace(group, "").replace(point, ".").translate(_SPELLING)))
        except ValueError:
            fault = f"{cell[:40]!r} is not a finite number" if cell else "a cell is empty"
            raise ValueError(f"line {number}: {fault}") from None
    return values
