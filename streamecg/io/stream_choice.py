"""Which of several streams a user probably means."""

import re

from streamecg.core.channels import ChannelKind, kind_of
from streamecg.core.signal import is_supported_rate
from streamecg.io.stream_header import StreamHeader

_NOT_BIOPOTENTIAL = re.compile("audio|gaze|mocap|video|nirs|eye|pupil|position|fft|band")


def is_plausible(header: StreamHeader) -> bool:
    """Whether a stream could be an ECG or an EEG."""
    return (
        header.is_signal
        and not header.is_ours
        and is_supported_rate(header.info.fs)
        and kind_of(header.info.kind) is not ChannelKind.AUXILIARY
        and not _NOT_BIOPOTENTIAL.search(header.info.kind.lower())
    )
