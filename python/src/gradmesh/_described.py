"""Python stand-ins for the library's objects. The command makes the real ones from `--settings`."""

import difflib
from collections.abc import Mapping, Sequence
from typing import TypeVar, cast

Kind = TypeVar("Kind", bound="Described")


def plain(value: object) -> object:
    """With NumPy's and PyTorch's numbers as Python's own, which JSON can hold."""
    if type(value) is dict:
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if hasattr(value, "tolist"):
        return value.tolist()
    if value is None or isinstance(value, Described | int | float | str):
        return value
    raise TypeError(f"A {type(value).__name__} cannot be a setting; give numbers or text.")


class Described(dict[str, object]):
    """A class of the library, with its arguments. It is a dict, so Spark can save it as a Param."""

    def __init__(self, *settings: object) -> None:
        super().__init__(name=type(self).__name__, settings=list(map(plain, settings)))

    @property
    def settings(self) -> list[object]:
        """The arguments that the library's constructor gets."""
        return cast(list[object], self["settings"])

    def __repr__(self) -> str:
        return f"{self['name']}({', '.join(map(repr, self.settings))})"

    @classmethod
    def of(cls: type[Kind], given: object) -> Kind:
        """Takes one of this kind, or its JSON from a saved stage."""
        if isinstance(given, cls):
            return given
        kinds = {kind.__name__: kind for kind in cls.__subclasses__() or [cls]}
        if type(given) is not dict or given.get("name") not in kinds:
            raise TypeError(f"{given!r} does not fit here; give one of {', '.join(kinds)}.")
        restored = dict.__new__(kinds[given["name"]])
        restored.update(given)
        return restored


def unknown_name(name: str, known: Sequence[str], owner: str) -> TypeError:
    near = difflib.get_close_matches(name, known, 1)
    remedy = f"did you mean {near[0]}?" if near else f"it has {', '.join(known)}."
    return TypeError(f"{name!r} is not an option of {owner}; {remedy}")


def known_options(
    given: Mapping[str, object], known: Sequence[str], owner: str
) -> dict[str, object]:
    """Spelled as the library does, so `weight_decay` and BigDL's `weightdecay` both work."""
    spellings = {name.lower(): name for name in known}
    options = {}
    for name, value in given.items():
        spelled = spellings.get(name.replace("_", "").lower())
        if spelled is None:
            raise unknown_name(name, known, owner)
        if value is not None:
            options[spelled] = value
    return options
