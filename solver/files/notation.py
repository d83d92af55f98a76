"""How text writes its numbers: the separator, the decimal mark, thousands, exponents and imaginary units."""

import io
import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

# Fortran leaves out the E of an exponent that has three digits.
_BARE_EXPONENT = r"(\.\d*)([+-]\d{3})(?![\w.,]*[ijIJ]|[\d.eEdD])"
_D_AS_E = bytes.maketrans(b"dD", b"ee")
_SPELLING = str.maketrans({"d": "e", "D": "e", "i": "j", "I": "j"})
_ASK = "give --decimal point or --decimal comma"
_PLAIN = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+|[+-]\d{3})?"
_PAIR = re.compile(rf"\(\s*([+-]?{_PLAIN})\s*,\s*([+-]?)({_PLAIN})\s*\)")  # a complex number, in Fortran and C++
_SPACED = re.compile(r"(?<=[\d.]) *([+-]) *(\d[\d.,]*(?:[eEdD][+-]?\d+)?|\.\d+) ?\*?(?:im|[ijIJ])\b")  # 1 + 2i
_THOUSANDS = re.compile(r"(?<![\d'])[1-9]\d{0,2}(?:'\d{3})+(?![\d'])")
_BLANK_GROUPS = re.compile(r"[+-]?(?:[1-9]\d{0,2}(?: \d{3})+|\d+)(?:[.,]\d+)?(?:[eE][+-]?\d+)?")


def _number(point: str, group: str) -> re.Pattern[str]:
    """Real or complex. The mark that is not decimal may only group thousands."""
    real = rf"(?:(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d+)(?:[{point}]\d+)?(?:[eEdD][+-]?\d+)?)"
    return re.compile(rf"[+-]?{real}(?:(?:[+-]{real})?[ijIJ])?")


_NUMBERS = {"comma": _number(",", "."), "point": _number(".", ",")}


def respelled(text: bytes) -> bytes:
    """With Fortran's exponents as C writes them."""
    return re.sub(_BARE_EXPONENT.encode(), rb"\1e\2", text.translate(_D_AS_E))


def load_rows(text: bytes, skipped: int = 0, delimiter: str | None = None) -> np.ndarray:
    """Through `numpy.loadtxt`, which is strict. `scipy.io.mmread` reads `1.5D2` as 1.5 and `1,5` as 1 in silence, and
    can crash the process on a file cut within a number."""

    def load(body: bytes) -> np.ndarray:
        return np.loadtxt(io.BytesIO(body), float, "%", delimiter, skiprows=skipped, ndmin=2, encoding="utf-8")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty body, which the caller judges
        try:
            return load(text.translate(_D_AS_E))
        except ValueError:
            return load(respelled(text))


def with_compact_complex(text: str, decimal: str | None) -> str:
    """`(1.5, 2)` and `1.5 + 2i` become `1.5+2j`."""
    pairs = [] if decimal == "comma" or "(" not in text else [pair[0] for pair in _PAIR.finditer(text)]
    rows = len(re.findall(r"(?m)^[^a-zA-Z#%\n]*\d", text)) if pairs else 0
    # Accountants bracket their negative numbers, as in (1,250), but hardly every one.
    if pairs and len(pairs) >= rows - 1 and not all(_NUMBERS["point"].fullmatch(pair[1:-1]) for pair in pairs):
        text = _PAIR.sub(lambda pair: f"{_with_e(pair[1])}{pair[2] or '+'}{_with_e(pair[3])}j", text)
    return _SPACED.sub(r"\1\2j", text) if re.search(r"[\d.] ?\*?[ijIJ]", text) else text


def _with_e(cell: str) -> str:
    return re.sub(_BARE_EXPONENT, r"\1e\2", cell)


def without_apostrophes(text: str) -> str:
    """Those that group thousands."""
    return _THOUSANDS.sub(lambda number: number[0].replace("'", ""), text) if "'" in text else text


def without_blanks(cell: str) -> str:
    """Those that group the thousands of one number."""
    return cell.replace(" ", "") if " " in cell and _BLANK_GROUPS.fullmatch(cell) else cell


def blanks_group_thousands(lines: Sequence[tuple[int, str]], heading: str) -> bool:
    """Whether single blanks do, in a table where nothing but blanks could separate columns."""
    if len(lines) < 2 or _names_columns(heading):
        return False
    names = len(re.findall(r'[^\s;|"#%]+', re.sub(r"[(\[].*?[)\]]", "", heading)))  # less their units
    rows = []
    for _, line in lines:
        rows.append(re.split(" {2,}", line.strip(' \t,;|"')))
        if len(rows[-1]) != len(rows[0]) or not all(map(_BLANK_GROUPS.fullmatch, rows[-1])):
            if names != len(lines[0][1].split()) and _may_split_each_number(lines):
                raise _doubtful_blank(*lines[0])
            return False
    words = [" ".join(row).split() for row in rows]
    if not (spaced := [k for k, row in enumerate(rows) if len(words[k]) > len(row)]):
        return False
    headed, ragged = names == len(rows[0]), len(set(map(len, words))) > 1
    if any(re.search(r" 0\d\d", cell) for row in rows for cell in row) or (ragged and headed):
        return True  # columns would be padded with zeros, or ragged
    first = np.array([float(words[k][0].replace(",", ".")) for k in spaced])
    if len(spaced) > 1 and set(first - spaced) in ({0}, {1}):
        return False  # row labels
    rising = bool((np.diff(first) > 0).all())
    fractions = {k for k, row in enumerate(words) if not row[-1].lstrip("+-").isdecimal()}
    if (headed and not rising) or (ragged and fractions - set(spaced)):
        return True
    named = names == len(words[0]) and (rising or not fractions)
    if not ragged and (named or (not fractions and abs(first).min() > 99)):
        return False
    raise _doubtful_blank(*lines[spaced[0]])


def _may_split_each_number(lines: Sequence[tuple[int, str]]) -> bool:
    """Whether two columns, of which the first is no rising label, could be the halves of numbers like `2 218,38`."""
    heads = []
    for _, line in lines:
        if re.search(r"[;|\t]", line) or not (found := re.search(r"(?<!\S)(-?[1-9]\d{0,2}) \d{3},\d+(?!\S)", line)):
            return False
        heads.append(int(found[1]))
    return not (np.diff(heads) > 0).all()


def _doubtful_blank(number: int, line: str) -> ValueError:
    return ValueError(
        f"line {number}: {line.strip()[:60]!r} is ambiguous, as a blank may group thousands or separate columns; "
        "remove the grouping, or separate columns by ';'"
    )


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
    if decimal == "comma" and "comma" in within:
        return False
    if any(len(text.split()) > 1 for text in texts):
        cells = [text.strip().split(",") for text in texts]
        fit = all(len(row) == heading.count(",") + 1 and all(map(_BLANK_GROUPS.fullmatch, row)) for row in cells)
        return fit and _names_columns(heading)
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
