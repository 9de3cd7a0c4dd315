"""What a session must ask the other sessions of its run."""

from typing import Protocol

from streamecg.core.stage import Array
from streamecg.io.lsl.inlet import Inlet


class Membership(Protocol):
    """One person's place in a run of several."""

    @property
    def may_begin(self) -> bool:
        """Whether everyone's source has been checked, so that samples may be taken."""

    @property
    def source_key(self) -> str:
        """What tells this input from the others in a recording, whatever its name."""

    @property
    def patience(self) -> float:
        """How many times longer than usual slower work may gather. Larger batches cost less."""

    def admit(self, inlet: Inlet) -> None:
        """Raises unless this source can be the person's."""

    def first_to_store(self, stamps: Array) -> int:
        """From which of these samples on this session gives the sinks its input, which others may have too."""


class Alone:
    """The membership of a session that has its run to itself."""

    may_begin = True
    source_key = ""
    patience = 1.0

    def admit(self, inlet: Inlet) -> None: ...

    def first_to_store(self, stamps: Array) -> int:
        return 0
