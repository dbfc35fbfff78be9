"""The names under which classes are saved."""

from collections.abc import Callable
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)


def exported_from(package: str) -> Callable[[_Class], _Class]:
    """Make a class report the public package that exports it, so that pickles name only that.

    Parameters
    ----------
    package : str
        The name of the package.

    Returns
    -------
    callable
        A class decorator.
    """

    def relabel(cls: _Class) -> _Class:
        cls.__module__ = package
        return cls

    return relabel
