"""What to tell a user whose file gave no beats."""

from streamecg.pipeline.pipeline import Pipeline

_SHORTEST_SECONDS = 3.0
_FAULTS = {
    "flat": "is flat, as when no electrode is attached",
    "missing": "is mostly missing",
    "noisy": "holds noise or another kind of signal",
    "pulses": "holds bare pulses with no T waves, as from a trigger or knocks",
}


def why_no_beats(pipeline: Pipeline, seconds: float, fault: str) -> str:
    """The likely cause and the option to try. ``fault`` is the reason that was given longest."""
    info, plan = pipeline.info, pipeline.plan
    if plan.settings.preset == "eeg" and (not plan.leads or plan.heart_is_unsure):
        verb = "found" if plan.leads else "sought"
        return (
            f"No beats were {verb}: the signal is taken for EEG. If a channel is an ECG, give "
            "--preset ecg --lead NAME."
        )
    if seconds < _SHORTEST_SECONDS:
        return (
            f"No beats were found: at {info.fs:g} Hz the signal lasts only {seconds:.2g} s. If "
            "that rate is wrong, give --fs; if the file holds intervals, give --intervals."
        )
    searched = ", ".join(info.labels[c] for c in plan.leads)
    others = [label for c, label in enumerate(info.labels) if c not in plan.leads]
    remedies = []
    if others:
        remedies.append(f"name the ECG with --lead (there is also {', '.join(others[:8])})")
    if fault not in ("flat", "missing", "pulses"):
        remedies.append(f"give --fs if the rate is not {info.fs:g} Hz")
    cause = _FAULTS.get(fault, "shows no QRS complexes")
    return f"No beats were found: {searched} {cause}. Look at it with --plot{', or '.join(['', *remedies])}."
