"""Progress bars, for which tqdm is imported only on request."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from tqdm import tqdm


def is_watched() -> bool:
    """Return whether a bar would go to a terminal or a notebook, and not to a file."""
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


def new_bar(total: int | None, name: str, stays: bool = True) -> "tqdm[NoReturn]":
    with warnings.catch_warnings():  # without ipywidgets, a text bar will do
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    return tqdm(total=total, desc=name, leave=stays)


@contextlib.contextmanager
def progress_bar(
    total: int, name: str, is_shown: bool, stays: bool = True
) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes how many more are finished."""
    if is_shown:
        with new_bar(total, name, stays) as bar:
            yield bar.update
    else:
        yield lambda finished: None
