"""Which file of a Lowestoft folder holds which table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from fishstate.data.fleets import LANDING_TABLES
from fishstate.errors import InputError, listing, unknown
from fishstate.readers.lowestoft_files import LowestoftFile


class _Signs(NamedTuple):
    """How the file of a quantity is recognised.

    Attributes:
        names: Its usual file names, with spaces between them.
        codes: Its quantity codes, with spaces between them.
        title: A pattern that its title tends to match.
    """

    names: str
    codes: str
    title: str


_QUANTITIES = {
    "catch": _Signs(
        "cn canum catnum", "2 25", r"catch.{0,12}(number|\.no?\b)|numbers?.{0,12}ca(tch|ught)"
    ),
    "stock_weights": _Signs("sw west", "4", r"stock.{0,8}(weight|wt)|weight.{0,15}stock"),
    "catch_weights": _Signs(
        "cw weca", "3 26", r"catch.{0,8}(weights|weight.at|wt)|weight.{0,15}catch"
    ),
    "maturity": _Signs("mo matprop mat maturity", "6", r"matur"),
    "f_before_spawning": _Signs(
        "pf fprop propf", "7", r"\bf\b.{0,12}before|prop\.f|fishing.{0,20}before"
    ),
    "m_before_spawning": _Signs(
        "pm mprop propm", "8", r"\bm\b.{0,12}before|prop\.m\b|natural.{0,20}before"
    ),
    "natural_mortality": _Signs("nm natmor m", "5", r"natural.mortality"),
    "landed_fraction": _Signs("lf", "", r"land.{0,8}frac"),
    "landing_weights": _Signs("lw wela", "", r"land.{0,12}weights?.at|land.mean.weight"),
    "discard_weights": _Signs("dw wedi", "", r"dis.{0,12}weights?.at|dis.mean.weight"),
}
_NOT_NEEDED = "la ca caton ln dn lanum dinum disnum f n"
_REQUIRED = ("catch", "natural_mortality", "maturity")
_SUFFIXES = (".dat", ".txt", ".idx", ".ind", ".tun", ".vpa", "")

_BY_FLEET = ("catch", "catch_weights", "f_before_spawning", *LANDING_TABLES)
_FLEET_NUMBER = re.compile(r"(.*)_(0[0-9]{4})")
"""SAM numbers each fleet's files in this way, as in cn_00001.dat."""
_LANDINGS, _DISCARDS = ("ln", "lanum"), ("dn", "dinum", "disnum")


@dataclass(frozen=True)
class Choice:
    """The files for each table, and the names of the folder's other files.

    Attributes:
        doubts: Warnings of unused files that may hold more of the catch or of the surveys.
    """

    files: dict[str, list[LowestoftFile]]
    unused: list[str]
    doubts: list[str]

    @property
    def lone_discards(self) -> list[str]:
        """Unused files of discards, unless an unused file of landings lies beside them.

        With no file of landings, the file that was read as the catch may be the landings alone.
        """
        return [] if _named(self.unused, _LANDINGS) else _named(self.unused, _DISCARDS)


def choose_files(path: Path, given: Mapping[str, tuple[str, ...]], notes: list[str]) -> Choice:
    """The files of each table, for a folder or an index file.

    A table that an index does not list is looked for in the index's folder.
    """
    folder = path if path.is_dir() else path.parent
    named = {key: _given(folder, key, names) for key, names in given.items()}
    files, unread = _read_folder(folder, skip=set(named))
    indexes = [file for file in files.values() if file.kind == "index" and _entries(file)]
    if not path.is_dir():
        index: LowestoftFile | None = LowestoftFile.read(path)
    elif len(indexes) > 1:
        names = listing(file.path.name for file in indexes)
        raise InputError(f"{folder}: there are several index files ({names}). Name the one to use.")
    else:
        index = indexes[0] if indexes else None
    listed = _listed(index, files, notes) if index else {}
    # Files that another index lists belong to another stock.
    foreign = {name.lower() for other in indexes for name in _entries(other)}
    beside = [file for name, file in files.items() if name not in foreign]
    identified = _identified(listed, beside, folder, named)
    if index:
        for key, table_files in identified.items():
            notes += [
                f"{file.path.name} is not in the index, but is read for {words(key)}."
                for file in table_files
                if file not in listed.values()
            ]
    chosen = {key: table_files for key, table_files in (identified | named).items() if table_files}
    used = {file.path.name for table_files in chosen.values() for file in table_files}
    if index:
        used.add(index.path.name)
    unused = sorted({*unread, *(file.path.name for file in files.values())} - used)
    for key in _REQUIRED:
        if key not in chosen:
            raise _missing(path, key, unused)
    doubts = []
    for key in {"catch", "catch_weights", "surveys"} & (identified.keys() - named.keys()):
        taken = [file.path.name for file in identified[key]]
        rivals = [f.path.name for f in beside if f.path.name in unused and _role(f, None)[0] == key]
        if rivals:
            doubts.append(
                f"{listing(rivals)} may also hold {words(key)}, but only {listing(taken)} is used. "
                f"Say which to use, as in --files {key}={','.join([*taken, *rivals])}."
            )
    return Choice(chosen, unused, sorted(doubts))


def words(key: str) -> str:
    return key.replace("_", " ")


def _given(folder: Path, key: str, names: tuple[str, ...]) -> list[LowestoftFile]:
    """The files that the user names for a table."""
    known = [*_QUANTITIES, "january_weights", "surveys"]
    if key not in known:
        raise InputError(f"setting files: {unknown('table', key, known)}")
    if len(names) > 1 and key not in (*_BY_FLEET, "surveys"):
        raise InputError(f"setting files: {key} takes one file, but has {listing(names)}.")
    files = [LowestoftFile.read(folder / name) for name in names]
    for file in files:
        if file.kind != ("tuning" if key == "surveys" else "quantity"):
            raise _bad_header(file.path)
    return files


def _named(names: list[str], kinds: tuple[str, ...]) -> list[str]:
    return [name for name in names if Path(name).stem.lower().endswith(kinds)]


def _missing(path: Path, key: str, unused: list[str]) -> InputError:
    usual = " or ".join(_QUANTITIES[key].names.split()[:2])
    parts = []
    if key == "catch":  # it may have been given as landings and discards
        parts = [*_named(unused, _LANDINGS)[:1], *_named(unused, _DISCARDS)[:1]]
    return InputError(
        f"{path}: found no Lowestoft file of {words(key)} at age. Add one whose name ends in "
        f"{usual}, or name it, as in --files {key}={','.join(parts) or 'NAME'}. The manual also "
        "has a CSV layout."
    )


def _read_folder(folder: Path, skip: set[str]) -> tuple[dict[str, LowestoftFile], list[str]]:
    """The Lowestoft files by lower-case name, and the names of the other files.

    A damaged file with a usual name is an error, unless its table is one to `skip`.
    """
    files, unread = {}, []
    try:
        paths = sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}.") from None
    for path in paths:
        is_named = path.suffix.lower() in _SUFFIXES and _by_name(path)[1] == 3
        is_needed = is_named and _by_name(path)[0] not in ("", *skip, *LANDING_TABLES)
        try:
            is_small = path.stat().st_size < 2_000_000
            file = LowestoftFile.read(path) if is_named or is_small else None
        except InputError:
            if is_needed:
                raise
            file = None
        if file and file.kind and path.suffix.lower() not in (".bak", ".old", ".orig"):
            files[path.name.lower()] = file
        elif is_needed:
            raise _bad_header(path)
        else:
            unread.append(path.name)
    return files, unread


def _bad_header(path: Path) -> InputError:
    return InputError(
        f"{path}: the header is not that of a Lowestoft file. It needs a title, a line of codes, "
        "and then the first and last year (in a tuning file, after the survey's name)."
    )


def _entries(index: LowestoftFile) -> list[str]:
    """The file names in an index, with an empty text for each placeholder."""
    names = [PureWindowsPath(line.text).name for line in index.lines[1:]]
    is_list = all(len(name) < 100 and re.fullmatch(r"[\w .+()-]+|\*+", name) for name in names)
    return [name.strip("*") for name in names] if is_list and len(names) > 2 else []


def _listed(
    index: LowestoftFile, files: dict[str, LowestoftFile], notes: list[str]
) -> dict[int, LowestoftFile]:
    """The files that an index lists, by their place in it."""
    listed = {}
    for place, (name, line) in enumerate(zip(_entries(index), index.lines[1:], strict=False), 1):
        path = index.path.parent.joinpath(*PureWindowsPath(line.text).parts)
        if name.lower() in files and (path.parent == index.path.parent or not path.is_file()):
            listed[place] = files[name.lower()]
        elif name and path.is_file():
            listed[place] = LowestoftFile.read(path)
            if listed[place].kind is None:
                raise _bad_header(path)
        elif name:
            notes.append(f"The index lists {name}, which is not there.")
    return listed


def _by_name(path: Path) -> tuple[str | None, int]:
    """The quantity that a file's name suggests ("" for one not needed), and how strongly.

    The strength is 3 if the whole name is a usual one, 2 if a word of it is, and 1 if its end is.
    """
    stem = path.stem.lower()
    parts = re.split(r"[^a-z]+", stem)
    names = {name: key for key, signs in _QUANTITIES.items() for name in signs.names.split()}
    names |= dict.fromkeys(_NOT_NEEDED.split(), "") | dict.fromkeys(("survey", "fleet"), "surveys")
    if stem in names:
        return names[stem], 3
    for part in reversed([*parts, path.suffix.lower()[1:]]):
        if len(part) > 1 and part in names:
            return names[part], 2
    for name in sorted(names, key=len, reverse=True):
        if len(name) > 1 and stem.endswith(name):
            return names[name], 1
    return None, 0


def _role(file: LowestoftFile, place: int | None) -> tuple[str | None, float]:
    """The quantity in a file, and a score for how sure that is.

    The evidence is the file's name, its title, its code and its `place` in the index.
    """
    named, strength = _by_name(file.path)
    if file.kind != "quantity":
        role = "surveys" if file.kind == "tuning" else None
        return role, strength if named == "surveys" else 0
    quantities, title = _QUANTITIES.items(), file.title.lower()
    coded = next((key for key, signs in quantities if file.code in signs.codes.split()), None)
    titled = next((key for key, signs in quantities if re.search(signs.title, title)), None)
    if named not in (None, "surveys") and (strength > 1 or not titled or titled != coded):
        return named, strength
    if titled:
        score = 1.0 if named == titled else 0.5
        return titled, score + 0.1 if titled == coded else score
    return (coded, 0.2) if str(place) == file.code else (None, 0)


def _identified(
    listed: dict[int, LowestoftFile],
    beside: list[LowestoftFile],
    folder: Path,
    named: Mapping[str, list[LowestoftFile]],
) -> dict[str, list[LowestoftFile]]:
    """The best file for each table that is not `named`. A listed file beats any other.

    A tie is an error, unless the files are numbered as those of several fleets.
    """
    taken = {file.path.name for files in named.values() for file in files}
    scores: dict[str, list[tuple[float, LowestoftFile]]] = {}
    for place, file in (*listed.items(), *((None, file) for file in beside)):
        key, score = _role(file, place)
        if key and key not in named and file.path.name not in taken:
            bonus = 0 if place is None else 10
            scores.setdefault(key, []).append((score + bonus, file))
    chosen = {}
    for key, entries in scores.items():
        best = max(score for score, _ in entries)
        tied = {file.path.name: file for score, file in entries if score == best}
        stems = {(match := _FLEET_NUMBER.fullmatch(Path(n).stem)) and match[1] for n in tied}
        if len(tied) > 1 and (key not in _BY_FLEET or len(stems) > 1 or None in stems):
            if key in LANDING_TABLES:  # a fit can do without
                continue
            together = {"catch": "a fleet each", "surveys": "different surveys"}.get(key)
            raise InputError(
                f"{folder}: {listing(tied)} could each be the {words(key)}. Name the one to use, "
                f"as in --files {key}={next(iter(tied))}"
                + (f", or all of them, with commas, if they hold {together}." if together else ".")
            )
        chosen[key] = list(tied.values())
    return chosen
