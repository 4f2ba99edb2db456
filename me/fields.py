"""How a field is declared: once, with its name, unit and meaning.

What a DERMS sees, its arrays, the HTTP schema, the tables and their tolerances all follow from the declarations.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeVar, get_type_hints

# A DER's fields are declared over these, so that one declaration types both a DER's record and the arrays of all DERs.
Number = TypeVar("Number")
Flag = TypeVar("Flag")
Text = TypeVar("Text")


@dataclass(frozen=True)
class Column:
    """A column of numbers in a table. Its unit decides the tolerance with which runs are compared."""

    name: str
    unit: str = ""
    meaning: str = ""


@dataclass(frozen=True)
class About:
    """The unit and the meaning of a field that a class declares: `p_w: Annotated[Number, About("W", "...")]`."""

    unit: str
    meaning: str
    always: bool = True  # False if a record may lack the key


class Declaration(NamedTuple):
    """A declared field's type, with what is said about it."""

    type: object
    about: About


@cache
def fields_of(cls: type) -> dict[str, Declaration]:
    return {
        name: Declaration(hint.__origin__, hint.__metadata__[0])
        for name, hint in get_type_hints(cls, include_extras=True).items()
        if isinstance(getattr(hint, "__metadata__", [None])[0], About)
    }


def columns_of(cls: type, *names: str) -> tuple[Column, ...]:
    return tuple(Column(name, (about := fields_of(cls)[name].about).unit, about.meaning) for name in names)
