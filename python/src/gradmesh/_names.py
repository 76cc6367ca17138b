"""Makes room for the columns that a prediction adds, by the same rule as the command."""

from collections.abc import Callable, Sequence


def moved_aside(
    inputs: Sequence[str], added: Sequence[str], key: Callable[[str], str] = str
) -> dict[str, str]:
    """A new name for each input that has the name of an added column. `key` says what is equal."""
    ours = set(map(key, added))
    taken = ours | set(map(key, inputs))
    renamed = {}
    for old in inputs:
        new = old
        while key(old) in ours and key(new) in taken:
            new = f"input_{new}"
        if new != old:
            renamed[old] = new
    return renamed
