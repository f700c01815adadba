"""Bytes to text. Only Western European text is guessed: detectors are unreliable on short tables."""

import codecs
import re

from ..messages import quoted
from ..reading import Reading

# The UTF-32 marks begin with the UTF-16 ones, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ADVICE = "Name the encoding with --encoding (such as cp1252, cp1250, cp1251, gbk, cp932 or cp949)."
# Western words have accents here and there; other scripts fill whole words with high bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}|[\xc0-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?:[\x82\x83].){2}")
_UTF8_LETTER = re.compile(rb"[\xc2-\xd1][\x80-\xbf]|[\xe2-\xef][\x80-\xbf]{2}")
_PADDING = re.compile(r'(?<!\0)\0++(?=[,;\t|"\r\n]|\Z)')


def decode(data: bytes, reading: Reading) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or reading.encoding or _guess_encoding(data, reading)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _line_after(data[: error.start].decode(encoding, "replace"))
        advice = "Save the file again as UTF-8." if marked else _ADVICE
        raise reading.error(f"the text is not valid {encoding}. {advice}", line) from None
    except (LookupError, ValueError):
        raise reading.error(f"{quoted(encoding)} is not a text encoding. {_ADVICE}") from None
    if "\0" in text:
        text = _PADDING.sub("", text)
        if "\0" in text:
            raise reading.error(
                "a NUL byte shows that this is not CSV, TSV, a workbook or Parquet. If it is text, use --encoding.",
                _line_after(text[: text.index("\0")]),
            )
        reading.note("removed NUL padding from the ends of cells.")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _guess_encoding(data: bytes, reading: Reading) -> str:
    start = data[:4096]
    for encoding, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            reading.note(f"read as {encoding} (--encoding).")
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        if b"\0" in start:
            raise reading.error("this is not CSV, TSV, a workbook or Parquet. If it is text, use --encoding.") from None
        if not _OTHER_SCRIPT.search(data) and not _UTF8_LETTER.search(data):
            reading.note("not UTF-8; read as Western European, cp1252 (--encoding).")
            return "cp1252"
    return "utf-8"


def _line_after(text: str) -> str:
    return f"row {max(text.count(chr(10)), text.count(chr(13))) + 1}"
