"""The names under which classes are saved."""

import copyreg
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Class = TypeVar("_Class", bound=type)


def exported_from(package: str) -> Callable[[_Class], _Class]:
    """Make pickles of a class's instances name only the public package that exports it.

    The class keeps its ``__module__``, by which `inspect` finds its source. A subclass needs the
    decorator anew.

    Parameters
    ----------
    package : str
        The name of the package.

    Returns
    -------
    callable
        A class decorator.
    """

    def export(cls: Any) -> Any:
        inherited = cls.__reduce_ex__

        def unpickle(*arguments: Any) -> Any:
            return cls.__new__(cls, *arguments)

        def reduce(self: Any, protocol: int) -> Any:
            recipe = inherited(self, max(protocol, 2))
            if recipe[0] is cast(Any, copyreg).__newobj__ and recipe[1][0] is cls:
                return unpickle, recipe[1][1:], *recipe[2:]
            return recipe

        # Pickles hold this name, so it can never change.
        unpickle.__module__, unpickle.__qualname__ = package, f"{cls.__qualname__}._unpickle"
        cls._unpickle, cls.__reduce_ex__ = staticmethod(unpickle), reduce
        return cls

    return export
