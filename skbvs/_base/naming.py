"""Classes that pickles know by their public path."""

import sys
from abc import ABCMeta
from typing import Any


class PubliclyNamed(ABCMeta):
    """Lets `inspect` find the source of a class that sets `__module__ = "skbvs"`.

    Pickle names a class by its `__module__`, and `inspect` looks for the source in that
    module's file. Neither has a hook to say otherwise, so `inspect` alone is told the
    module in which the class was written.
    """

    def __getattribute__(cls, name: str) -> Any:
        value = super().__getattribute__(name)
        if name == "__module__" and value == "skbvs":
            asker = sys._getframe().f_back
            if asker and asker.f_globals.get("__name__") == "inspect":
                return super().__getattribute__("__init__").__module__
        return value
