"""Finds what other packages offer through entry points. One that is broken is left out, and said once."""

import os
import re
import warnings
from collections.abc import Callable, Collection, MutableMapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any

# Processes that we start inherit this, and so do not say again what their parent has.
_SAID = "STREAMECG_PLUGINS_SAID"


class Plugins:
    """Adds a group's entry points to ``registry``, each as ``entry(name, path)``, and imports none yet.

    No plug-in may have a name in ``reserved``. Its class must have the method ``needed``.
    ``packages`` has each one's package and version.
    """

    def __init__(
        self,
        group: str,
        registry: MutableMapping[str, Any],
        entry: Callable[[str, str], Any],
        needed: str,
        reserved: Collection[str] = (),
    ) -> None:
        self._registry, self._needed = registry, needed
        self._unchecked: list[EntryPoint] = []
        self._faults: list[str] = []
        self.packages: dict[str, str] = {}
        for point in entry_points(group=group):
            if point.name in registry or point.name in reserved:
                self._leave_out(point, "that name is taken")
            elif not re.fullmatch(r"[a-z][a-z0-9_-]*", point.name):
                self._leave_out(point, "a name may have only small letters, digits, - and _")
            else:
                registry[point.name], self.packages[point.name] = (
                    entry(point.name, point.value),
                    _package(point),
                )
                self._unchecked.append(point)

    def new_faults(self) -> list[str]:
        """Imports each, and takes the broken ones out of the registry. Returns what has not been said yet."""
        while self._unchecked:
            point = self._unchecked.pop(0)
            try:
                if not callable(getattr(point.load(), self._needed, None)):
                    raise TypeError(f"{point.value} has no method {self._needed}")
            except (Exception, SystemExit) as error:
                del self._registry[point.name], self.packages[point.name]
                self._leave_out(point, repr(error))
        said = os.environ.get(_SAID, "")
        new, self._faults = [fault for fault in self._faults if fault not in said], []
        if new:
            os.environ[_SAID] = "\n".join([said, *new])
        return new

    def warn(self) -> None:
        for fault in self.new_faults():
            warnings.warn(fault, stacklevel=2)

    def _leave_out(self, point: EntryPoint, why: str) -> None:
        self._faults.append(
            f"The plug-in {point.name} of {_package(point)} is left out: {why}. "
            "Upgrade or uninstall that package."
        )


def _package(point: EntryPoint) -> str:
    return f"{point.dist.name} {point.dist.version}" if point.dist else point.module
