"""Names that people would take for the same."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence

from fastcal.core.notes import Note, listed
from fastcal.readers.names import canonical


def folded(name: str) -> str:
    """A name without its letter case, Unicode form and kinds of space."""
    return canonical(name).lower()


def twins(names: Iterable[str], form: Callable[[str], str]) -> dict[str, list[str]]:
    """Each form that is written in more than one way, with those ways."""
    by_form: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        by_form.setdefault(form(name), []).append(name)
    return {shared: spellings for shared, spellings in by_form.items() if len(spellings) > 1}


def one_spelling(names: Iterable[str], what: str) -> tuple[dict[str, str], list[Note]]:
    """A new spelling for the names that differ from another only by Unicode form or the kind of space."""
    found = twins(names, canonical)
    respelled = {name: shared for shared, spellings in found.items() for name in spellings}
    text = f"{what} written with different Unicode forms or spaces, each taken as one name"
    return respelled, listed("lookalike_names", found, text)


def case_warning(names: Iterable[str], what: str) -> list[Note]:
    """A warning of names that differ only in letter case, which may or may not be one thing."""
    found = twins(map(canonical, names), str.lower)
    text = f"{what} that differ only in letter case, kept apart (spell them alike if they are the same)"
    return listed("case_twins", (" / ".join(spellings) for spellings in found.values()), text, warning=True)


def spelled_alike(tables: Sequence[Collection[str]], form: Callable[[str], str]) -> dict[str, str]:
    """A new spelling for the names of one form, where no table has two of them.

    The first table's spelling wins. The order of the other tables does not matter.
    """
    unclear = {shared for names in tables for shared in twins(names, form)}
    first, counts = set(tables[0]), Counter(name for names in tables for name in set(names))
    respelled: dict[str, str] = {}
    for shared, spellings in twins(counts, form).items():
        if shared not in unclear:
            chosen = min(spellings, key=lambda name: (name not in first, -counts[name], name))
            respelled |= {name: chosen for name in spellings if name != chosen}
    return respelled
