"""The names under which classes and functions are saved."""

import copyreg
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Item = TypeVar("_Item", bound=Callable[..., Any])


def exported_from(package: str) -> Callable[[_Item], _Item]:
    """Make pickles of a function, or of a class's instances, name only its public package.

    A class keeps its ``__module__``, by which `inspect` finds its source. A subclass needs the
    decorator anew.

    Parameters
    ----------
    package : str
        The name of the package that exports it.

    Returns
    -------
    callable
        A decorator.
    """

    def export(item: Any) -> Any:
        if inspect.isfunction(item):
            item.__module__ = package
            return item
        inherited = item.__reduce_ex__

        def unpickle(*arguments: Any) -> Any:
            return item.__new__(item, *arguments)

        def reduce(self: Any, protocol: int) -> Any:
            recipe = inherited(self, max(protocol, 2))
            if recipe[0] is cast(Any, copyreg).__newobj__ and recipe[1][0] is item:
                return unpickle, recipe[1][1:], *recipe[2:]
            return recipe

        # Pickles hold this name, so it can never change.
        unpickle.__module__, unpickle.__qualname__ = package, f"{item.__qualname__}._unpickle"
        item._unpickle, item.__reduce_ex__ = staticmethod(unpickle), reduce
        return item

    return export
