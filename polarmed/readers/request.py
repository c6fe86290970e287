"""What is wanted from a file: which columns, as what, and how the file is written."""

import codecs
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Literal

import polars as pl

from polarmed.checks import choice, nearest, show
from polarmed.errors import InputError, SpecError
from polarmed.spec.formula import Term
from polarmed.spec.plan import read_formula
from polarmed.spec.variables import ROLES

# "either" is a term that may be numeric or categorical; "unknown" is a column without a role.
Use = Literal["number", "either", "category", "key", "unknown"]
READ_OPTIONS = ("encoding", "separator", "decimal", "missing", "sheet")
_USES: dict[str, Use] = {"y": "number", "m": "number", "by": "key", "cluster": "category"}


@dataclass(frozen=True)
class Request:
    uses: Mapping[str, Use] = field(default_factory=dict)
    everything: bool = True  # whether columns outside `uses` are wanted too
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Sequence[str] | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        choice("decimal", self.decimal, (".", ",", None))
        if self.separator is not None and not (
            isinstance(self.separator, str) and len(self.separator) == 1
        ):
            raise SpecError(f"separator={show(self.separator)} is not one character.")
        listed = isinstance(self.missing, list | tuple) and all(
            isinstance(t, str) for t in self.missing
        )
        if self.missing is not None and not listed:
            raise SpecError(
                f'missing={show(self.missing)} is not a list of texts, such as ["NA", "-99"].'
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise SpecError(
                f"encoding={show(self.encoding)} is not known. Give one like 'cp1250'."
            ) from None

    def match(self, names: Sequence[str], file: str) -> dict[str, int]:
        """The position of each wanted column, under the spelling that was asked for."""
        found = {}
        for wanted in self.uses:
            places = [k for k, name in enumerate(names) if name == wanted]
            places = places or [k for k, name in enumerate(names) if fold(name) == fold(wanted)]
            if not places:
                raise SpecError(
                    f"{file} has no column {show(wanted)}.{nearest(wanted, names)} "
                    f"Its columns are {show(list(names))}."
                )
            if len(places) > 1:
                raise InputError(
                    f"{file}: {wanted!r} could be any of the columns {[names[k] for k in places]}. "
                    "Give the exact name, or rename a column."
                )
            found[wanted] = places[0]
        if len(set(found.values())) < len(found):
            raise SpecError(
                f"Two of {list(found)} are the same column of {file}. Use each column once."
            )
        for k, name in enumerate(names if self.everything else ()):
            if k not in found.values() and found.setdefault(name or f"column_{k + 1}", k) != k:
                raise InputError(f"{file} has more than one column called {name!r}. Rename one.")
        return dict(sorted(found.items(), key=lambda item: item[1]))


def fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def request_for(arguments: Mapping[str, Any], reading: Mapping[str, Any]) -> Request:
    """What the arguments of a call to `mediate` need from a file."""
    arguments = read_formula(arguments)
    levels = arguments.get("levels")
    uses: dict[str, Use] = {}
    everything = False
    for role in ROLES:
        given = arguments.get(role)
        for item in given if isinstance(given, list | tuple) else [given]:
            everything |= isinstance(item, pl.Expr)
            if isinstance(item, str | Term):
                term = Term(item) if isinstance(item, str) else item
                use = _USES.get(role, "number" if term.transforms else "either")
                listed = isinstance(levels, Mapping) and term.column in levels and use == "either"
                uses.setdefault(
                    term.column, "category" if listed or "factor" in term.transforms else use
                )
    return Request(uses, everything or not uses, **reading)


def need(module: str, extra: str, file: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {file} needs {module}. Install polarmed with its '{extra}' extra."
        ) from None
