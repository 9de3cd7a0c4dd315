"""Runs another package's device, so that a fault of its own is only a lost link."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import as_block
from streamecg.io.devices.base import (
    Block,
    Connection,
    Description,
    Device,
    DeviceContext,
    DeviceError,
)


class GuardedDevice(Device):
    """Wraps a plug-in's device, so that its faults only break the link.

    ``name`` is the plug-in's. A signal that has no name of its own gets that.
    """

    def __init__(
        self, name: str, kind: Callable[..., Device], address: str, context: DeviceContext
    ) -> None:
        super().__init__(address, context)
        self._name = name
        try:
            self._device = kind(address, context)
        except StreamEcgError:
            raise
        except (Exception, SystemExit) as error:
            raise self._fault(error) from error

    def connect(self) -> Connection:
        channels = 0
        try:
            with closing(self._device.connect()) as connection:
                for item in connection:
                    if isinstance(item, Description):
                        channels = item.info.channels
                        info = replace(item.info, name=item.info.name or self._name)
                        yield item._replace(info=info)
                    elif len((block := _checked(item, channels)).stamps):
                        yield block
        except StreamEcgError:
            raise
        except (Exception, SystemExit) as error:
            raise self._fault(error) from error

    def _fault(self, error: BaseException) -> DeviceError:
        return DeviceError(f"The plug-in {self._name} failed with {error!r}; tell its author.")


def _checked(block: Block, channels: int) -> Block:
    if not channels:
        raise ValueError("a Description must come before the first Block")
    stamps, shape = np.asarray(block.stamps, float), np.shape(block.samples)
    fitting = [(stamps.size, 1), (stamps.size,)] if channels == 1 else [(stamps.size, channels)]
    if stamps.ndim != 1 or shape not in fitting:
        raise ValueError(f"a Block has samples of shape {shape}, and not {fitting[0]}")
    return Block(as_block(block.samples, channels), stamps)
