"""Settings files as text, in whichever encoding an editor or a shell saved them.

A Windows code page leaves no mark in a file, so reading one is a guess. A guess that matters is
never silent.
"""

import codecs
import re

from schemas.errors import InputError, log_warning

_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_USUAL_PAGE = "cp1252"
# Currencies that give a code page away, in lower case. The first page that shows one is taken.
_CURRENCIES = {
    "cp1252": ("€", "£", "¥"),
    "cp1250": ("zł", "kč"),
    "cp1251": ("€", "руб", "\N{CYRILLIC SMALL LETTER ER}", "грн", "лв", "дин", "ден", "тг"),  # noqa: RUF001
    "cp1258": ("₫",),
    "cp874": ("฿",),
    "cp858": ("€", "£"),  # the console's
}
_CURRENCY = re.compile(rb"""^\s*currency\s*=\s*["']+([^"'\n]*)""", re.MULTILINE)
_STRING_OR_COMMENT = re.compile(
    rb'''("""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*')|#[^\r\n]*''',
    re.DOTALL,
)
_REMEDY = "save the file as UTF-8"


def decode_toml(data: bytes, source: str) -> str:
    """TOML as text. Comments may be in any encoding, and may be left out.

    A line that is not Unicode is read in the code page that the file's `currency` shows, or else
    in 1252, with a warning. Raises InputError, naming `source` and the line, if it fits neither.
    """
    if (text := _unicode(data, source)) is not None:
        return text
    data = _STRING_OR_COMMENT.sub(lambda m: m[1] or b"", data.removeprefix(codecs.BOM_UTF8))
    page, lines, guessed = _code_page(data), [], []
    for number, line in enumerate(data.split(b"\n"), start=1):
        try:
            lines.append(line.decode())  # pasted or appended text can mix encodings
        except UnicodeDecodeError:
            lines.append(_decode(line, page, f"{source} line {number}"))
            guessed.append(f"line {number} as {lines[-1].strip()[:80]}")
    if guessed:
        log_warning(
            f"{source} is not UTF-8, and is read in code page {page[2:]}: "
            f"{'; '.join(guessed[:3])}. If that looks wrong, {_REMEDY}"
        )
    return "\n".join(lines)


def decode_secret(data: bytes, source: str) -> str:
    """Unicode, or else code page 1252 with a warning. Raises InputError. No message quotes it."""
    if (text := _unicode(data, source)) is not None:
        return text
    text = _decode(data, _USUAL_PAGE, source)
    log_warning(f"{source} is not UTF-8, and is read in code page 1252. If it fails, {_REMEDY}")
    return text


def _unicode(data: bytes, source: str) -> str | None:
    """UTF-8, or UTF-16 or UTF-32 with its mark. None if it is none of those."""
    wide = next((name for mark, name in _WIDE_MARKS.items() if data.startswith(mark)), None)
    try:
        return data.decode(wide or "utf-8-sig")
    except UnicodeDecodeError:
        if wide:
            raise InputError(f"{source}: damaged {wide.upper()} text; {_REMEDY}") from None
        return None


def _code_page(toml: bytes) -> str:
    if currency := _CURRENCY.search(toml):
        for page, signs in _CURRENCIES.items():
            if currency[1].decode(page, "replace").strip(" .\xa0").lower() in signs:
                return page
    return _USUAL_PAGE


def _decode(data: bytes, page: str, place: str) -> str:
    try:
        return data.decode(page)
    except UnicodeDecodeError:
        raise InputError(f"{place}: neither UTF-8 nor code page {page[2:]}; {_REMEDY}") from None
