"""What to say of a signal that is lost or poor, and what to try."""

from streamecg.live.messages import Connection, Status

# Under this quality, a signal that still gives beats is called poor.
GOOD_QUALITY = 0.7
_REMEDIES = {
    "flat": "Check that each electrode is on, and its cable plugged in.",
    "missing": "Check the device's battery and its distance from the computer.",
    "noisy": "Ask them to keep still; press the electrodes on, and tape the cables down.",
    "no beats": "Check the electrodes' places, the lead and the species.",
    "clipped": "Lower the device's gain, or wet or replace the electrodes.",
    "pulses": "This looks like a pulse wave or a test signal; choose an ECG lead.",
    "too fast": "Close this window, and start again with the right species.",
    "wrong rate": "Set the device to 100 Hz or more.",
}
_RECONNECT = "Check the device and its program; it is taken up again by itself."


def trouble_and_remedy(status: Status) -> str:
    """Empty if there is none."""
    reason, quality = status.vitals.reason, status.vitals.quality
    if status.trouble:
        remedy = "" if status.connection is Connection.BUSY else _RECONNECT
        return f"SIGNAL LOST: {status.trouble}. {remedy}".strip()
    if reason in ("starting", "no ECG"):
        return ""
    if reason:
        return f"{'POOR SIGNAL' if quality else 'SIGNAL LOST'}: {reason}. {_REMEDIES.get(reason, '')}".strip()
    if status.losing_packets:
        return f"POOR SIGNAL: packets are being lost. {_REMEDIES['missing']}"
    return f"POOR SIGNAL: some noise. {_REMEDIES['noisy']}" if quality <= GOOD_QUALITY else ""
