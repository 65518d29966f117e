"""Explains why a file is not read: the place, the cause, and the options that would read it."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager

from ttlnet.errors import InputError


class Refusal(ValueError):
    """Each cure starts with an option of the command, or a key of the scenario."""

    def __init__(self, cause: str, *cures: str, line: int = 0) -> None:
        self.cures = cures
        text = f"line {line}: {cause}" if line else cause
        if cures:
            verb = "Pass" if cures[0].startswith("--") else "Set"
            stop = "" if cause.endswith("?") else "."
            text += f"{stop} {verb} {', or '.join(cures)}"
        super().__init__(text)


@contextmanager
def refusing(place: object, *cures: str) -> Iterator[None]:
    """Turns a reader's failure into an InputError. `cures` are for one that names none itself."""
    try:
        yield
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{place}: nested too deeply") from None
    except (ValueError, csv.Error) as error:
        explained = error if getattr(error, "cures", ()) else Refusal(str(error), *cures)
        raise InputError(f"{place}: {explained}") from None
