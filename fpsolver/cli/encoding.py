"""Output where the encoding lacks Greek and mathematics, as that of a redirect on Windows does."""

import codecs
import sys
import unicodedata

_HANDLER = "fpsolver_spelling"
_SPELLINGS = {
    **{"≤": "<=", "≥": ">=", "±": "+/-", "×": "x", "·": "*", "≈": "~", "≠": "!=", "√": "sqrt"},
    **{"−": "-", "–": "-", "—": "-", "→": "->", "∞": "inf", "′": "'", "’": "'", "°": " deg"},
    **{"²": "^2", "³": "^3", "“": '"', "”": '"', "λ": "lambda"},
}


def spell_out_missing_characters() -> None:
    """Make the standard streams write "gamma" for γ, and so on, where they would fail."""
    codecs.register_error(_HANDLER, _spelt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)


def _spelt(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


def _spelling(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and len(words) == 4:
        return words[-1].title() if "CAPITAL" in words else words[-1].lower()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (plain or character.encode("ascii", "backslashreplace")).decode()
