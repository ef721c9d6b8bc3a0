"""Tell from a column's name or a historian's tag what it holds."""

import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

from harness.model.time.readings import Quantity


class Unit(NamedTuple):
    """A unit, with the factor that turns it into kW, kvar, kVA or A. Energy must then be divided by its hours."""

    name: str
    quantity: Quantity
    factor: float
    energy: bool = False


_POWERS: dict[str, Quantity] = {"W": "kw", "var": "kvar", "VA": "kva"}
UNITS = {
    f"{prefix}{name}{hours}".lower(): Unit(f"{prefix}{name}{hours}", quantity, factor, bool(hours))
    for name, quantity in _POWERS.items()
    for prefix, factor in (("", 1e-3), ("k", 1.0), ("M", 1e3))
    for hours in ("", "h")
} | {"a": Unit("A", "amps", 1.0), "ka": Unit("kA", "amps", 1e3)}


def vocabulary(text: str) -> frozenset[str]:
    """Return the set of the words in a text."""
    return frozenset(text.split())


# The words are English, Spanish, Portuguese, French and German, without their accents.
HOUR_WORDS = vocabulary("hour hours hr he hb hora heure stunde interval period periodo time uhrzeit zeit hhmm")
TIME_WORDS = HOUR_WORDS | vocabulary("timestamp stamp date datetime day fecha data datum zeitstempel ts epoch unix utc")
QUALITY_WORDS = vocabulary("quality qual qlty status flag flags validity calidad estado qualidade qualite qualitat")
_SPELLINGS = {"watt": "w", "watts": "w", "vars": "var", "mx": "mvar"}
_QUANTITY_WORDS: dict[Quantity, frozenset[str]] = {  # the first that fits wins, so "reactive power" is not kW
    "pf": vocabulary("pf fp factor fator facteur cos cosphi powerfactor leistungsfaktor"),
    "kvar": vocabulary("q reactive reactiva reativa blindleistung"),
    "kva": vocabulary("s apparent aparente apparente scheinleistung"),
    "amps": vocabulary("i amp amps ampere amperes amperage current corriente corrente courant strom"),
    "kw": vocabulary("p power active real load demand potencia activa ativa carga demanda puissance wirkleistung"),
}
_OTHER_MEASUREMENTS = vocabulary(
    "v kv volt volts voltage tension hz frequency temp temperature thd angle deg neutral ground residual price cost "
    "forecast rating limit capacity loss losses pu"
)
_PHASES = {name: k for names in ("a b c", "l1 l2 l3", "red yellow blue") for k, name in enumerate(names.split())}
_RECEIVED = vocabulary("rec received export exported reverse")
_DELIVERED = vocabulary("del delivered import imported forward")
_EXTREMES = vocabulary("min max minimum maximum peak")
_FILLERS = vocabulary("total tot net avg average mean phase ph fase value in of phi three 3ph sum")
_SPELT_OUT = re.compile(  # as in "k W" or "megawatt-hours", whose last word alone would be a thousand times out
    r"(?<![a-z])([km])(?:ilo|ega)?[ _.-]?(?:(w)(?:att)?|(va)(?:[ _]?(r))?)s?(?:[ _.-]?(h)(?:ours?|r)?)?(?![a-z])",
    re.IGNORECASE,
)
_AFFIX = r"(total|tot|net|avg|load|demand|del|rec|ph(?:ase)?[abc]|[abc])?"
_JOINED = re.compile(rf"{_AFFIX}([km](?:varh?|vah?|wh?)|amps|amp|pf|phase|ph){_AFFIX}")


@dataclass(frozen=True)
class Meaning:
    """What a name says. Whatever it does not say is None."""

    quantity: Quantity | None = None
    unit: Unit | None = None
    phase: int | None = None
    received: bool = False  # it counts what flows back, as a positive number
    extreme: bool = False  # it is the least or the most of its interval, and not the mean
    owner: frozenset[str] = frozenset()  # the other words, which name the meter


def words(name: str) -> list[str]:
    """Split a name into words in lower case, as 'FDR12_kWTotal' into fdr, 12, kw and total."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    plain = _SPELT_OUT.sub(lambda unit: "".join(filter(None, unit.groups())), plain)
    split = []
    for word in re.findall(r"3[Pp][Hh][A-Za-z]*|(?<![A-Za-z])[Ll][123](?!\d)|[A-Za-z]+|\d+", plain):
        if word.lower() in UNITS or word.lower() in _SPELLINGS:
            split.append(word)
        elif joined := _JOINED.fullmatch(word.lower()) or re.fullmatch(r"([ipq])([abc])", word.lower()):
            for part in filter(None, joined.groups()):
                split += ["phase", part[-1]] if re.fullmatch(r"ph(ase)?[abc]", part) else [part]
        else:
            split += re.split(r"(?<=[a-z]{2})(?=k[WV])|(?<=[a-z][a-jl-z])(?=[A-Z])|(?<=[a-z]k)(?=[A-U])", word)
    return [_SPELLINGS.get(word.lower(), word.lower()) for word in split]


def meaning(name: str) -> Meaning:
    """Read a name such as 'Feeder 12 MW', 'Ia', 'Current L2 (A)' or 'kWh received'."""
    bracketed = re.search(r"[(\[]\s*(A|VA)\s*[)\]]", name)
    tokens = words(name.replace(bracketed[0], " ") if bracketed else name)
    if (_OTHER_MEASUREMENTS | QUALITY_WORDS) & set(tokens) - _rated_kv(tokens):
        return Meaning()
    named = next((quantity for quantity, known in _QUANTITY_WORDS.items() if known & set(tokens)), None)
    # A bare "A" is a phase and "Va" a voltage, and "W" may be west; a longer unit is the safer.
    units = [token for token in tokens if token in UNITS and token != "a" and (token != "va" or named == "kva")]
    units = [
        token for token in units if token != "w" or set(tokens[tokens.index("w") + 1 :]) <= _FILLERS.union(_PHASES)
    ]
    unit = UNITS[max(units, key=len)] if units else None
    if bracketed and unit is None and named != "pf":
        unit = UNITS[bracketed[1].lower()]
    elif bracketed and bracketed[1] == "A":
        tokens.append("a")
    quantity = "pf" if named == "pf" and unit is None else unit.quantity if unit else named
    phase_at = _phase_at(tokens)
    if quantity == "amps" and "n" in tokens:
        return Meaning()
    known = _FILLERS.union(UNITS.keys() - {"a"}, _RECEIVED, _DELIVERED, _EXTREMES, *_QUANTITY_WORDS.values())
    return Meaning(
        quantity=quantity,
        unit=unit or (UNITS["a"] if quantity == "amps" else None),
        phase=None if phase_at is None else _phase(tokens[phase_at]),
        received=bool(_RECEIVED & set(tokens)),
        extreme=bool(_EXTREMES & set(tokens)),
        owner=frozenset(token for k, token in enumerate(tokens) if token not in known and k != phase_at),
    )


def _rated_kv(tokens: list[str]) -> set[str]:
    """Return {'kv'} if that follows a number, as in 'Elm 13.8 kV MW', where it names the feeder."""
    return {"kv"} if any(a.isdigit() and b == "kv" for a, b in zip(tokens, tokens[1:], strict=False)) else set()


def _phase(token: str) -> int:
    return int(token) - 1 if token.isdigit() else _PHASES[token]


def _phase_at(tokens: list[str]) -> int | None:
    """Return the place of the word that names a phase. That in 'Feeder A' does not, nor that in '3 phase'."""
    for k in reversed(range(len(tokens))):
        before = tokens[k - 1] if k else ""
        if tokens[k] in _PHASES and before not in ("feeder", "fdr", "meter", "circuit", "bus", "bank", "line"):
            return k
        if tokens[k] in ("1", "2", "3") and before in ("phase", "ph", "fase", "i", "p", "q"):
            return k
    return None
