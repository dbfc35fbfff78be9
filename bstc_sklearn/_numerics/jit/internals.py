"""What is imported from outside ``numba.extending``, and so may move in a later numba."""

import numba

__all__ = ["TROUBLE", "AttributeTemplate", "Compiler", "cgutils"]

TROUBLE = ""
try:
    from numba.core import cgutils
    from numba.core.compiler import Compiler
    from numba.core.typing.templates import AttributeTemplate
except ImportError as error:  # what compiles nothing, such as most competitors, still works
    cgutils = Compiler = AttributeTemplate = object
    TROUBLE = (
        f"bstc-sklearn cannot compile with numba {numba.__version__} ({error}). "
        "Upgrade bstc-sklearn, or install 'numba<0.69'."
    )
