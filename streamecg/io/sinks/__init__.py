"""The registry of sinks, to which a run's rows go.

A sink takes a module and a line here, which gives it a ``--send`` scheme.

The LSL outlets are always there, and are pushed inline and first. The others wait in queues.
"""

from typing import TYPE_CHECKING, NamedTuple

from streamecg.core.errors import SettingsError
from streamecg.system.lazy_import import load

if TYPE_CHECKING:
    from streamecg.io.sinks.base import Sink


class SinkKind(NamedTuple):
    """An entry of ``SINKS``: where its class is, and the form of the ``address`` after its scheme."""

    path: str
    address: str


SINKS = {
    "osc": SinkKind(".osc:OscSink", "HOST:PORT"),
    "serial": SinkKind(".trigger_box:TriggerBoxSink", "PORT[@BAUD]"),
    "xdf": SinkKind(".xdf:XdfSink", "F.xdf"),
}


def sink_forms() -> str:
    return ", ".join(f"{scheme}:{kind.address}" for scheme, kind in SINKS.items())


def make_sink(target: str, *, overwrite: bool = False) -> "Sink":
    """The sink for ``SCHEME:ADDRESS``. It touches no file or device yet."""
    scheme, _, address = target.partition(":")
    if scheme.lower() not in SINKS or not address:
        raise SettingsError(f"--send is {target!r}; use {sink_forms()}.")
    return load(SINKS[scheme.lower()].path, __name__)(address, overwrite=overwrite)
