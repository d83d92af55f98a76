"""From a file's bytes to its content: compression, encoding and line ends."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Callable

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_MARKS = {  # UTF-32 first: its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\ufeff": None, "\u200b": None, "\u2060": None})
_NARROW = "\xa0\u2007\u2008\u2009\u200a\u202f"  # spaces that do not break, and thin ones
_GROUPING = re.compile(rf"(?<=\d)[{_NARROW}](?=\d{{3}}(?!\d))(?<!\d{{4}}.)")
_FIXED = re.compile(rb"\d?\.(\d+)[eEdD][+-]\d\d\d?")


def decompress(data: bytes) -> bytes:
    """Undo gzip, bzip2 or xz, whatever the file is called."""
    for magic, expand in _DECOMPRESSORS.items():
        if data.startswith(magic):
            try:
                return expand(data)
            except (EOFError, OSError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"the compressed file is truncated or damaged ({error})") from error
    return data


def plain_text(data: bytes) -> bytes:
    """The text as UTF-8 with Unix line ends. Bytes, so that a large clean file is not copied."""
    if not data.isascii() or b"\0" in data:
        data = _with_plain_spaces(_decode(data).translate(_TYPOGRAPHY)).encode()
    if b"\0" in data:
        raise ValueError("holds zero bytes: it is damaged, or not Matrix Market, .npy, .npz, .mat or delimited text")
    if b"\x1b" in data:
        data = re.sub(rb"\x1b\[[\d;]*m", b"", data)  # colours, in what a terminal has logged
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")


def check_last_number(text: bytes) -> None:
    """Where numbers have a fixed count of digits and an exponent, a last one that was cut shows."""
    if text[-1:].isspace() or len(lines := text[-2048:].split(b"\n")[-5:]) < 5:
        return
    *whole, last = (re.split(rb"[\s,;]", line.strip())[-1].lstrip(b"+-") for line in lines[1:])
    digits = {match and len(match[1]) for match in map(_FIXED.fullmatch, whole)}
    if len(digits) == 1 and all(digits) and re.fullmatch(rb"\d?(\.\d*([eEdD][+-]?\d?)?)?", last):
        raise ValueError("truncated: the last number is shorter than those above it; if it is whole, end its line")


def _with_plain_spaces(text: str) -> str:
    """Narrow spaces that group thousands become apostrophes, unless others of them separate columns."""
    text = re.sub(r"(?<=\d)[\u2019\u02bc\u2018\xb4](?=\d{3})", "'", text)
    grouped = _GROUPING.sub("'", text)
    separating = rf"[\d.][{_NARROW}]+[-+.]?\d" if " " in text or ";" in text else rf"\w[{_NARROW}]+[-+.]?\w"
    return re.sub(f"[{_NARROW}]", " ", text if re.search(separating, grouped) else grouped)


def _decode(data: bytes) -> str:
    encoding = _wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"the {encoding} text is truncated or damaged ({error.reason})") from error
        return data.decode("cp1252", errors="replace")  # code pages agree on digits, so only headings can be misread


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:512]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return None
