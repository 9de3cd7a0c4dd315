"""One signal, as text in the forms that people save."""

import numpy as np

from streamecg import synthetic_ecg

VALUES = np.round(synthetic_ecg(4, 250).signal[:, 0] * 1000 + 0.123, 3)


def rows(pattern, *, comma=False):
    lines = (
        pattern.format(v=v, i=i, s=i / 250, ms=4 * i, us=4000 * i + 77)
        for i, v in enumerate(VALUES)
    )
    text = "\n".join(lines) + "\n"
    return text.replace(".", ",") if comma else text


def clock(start, template):
    stamps = np.datetime64(start) + np.arange(len(VALUES)) * np.timedelta64(4, "ms")
    return "".join(template.format(t=str(t), c=str(t)[11:], v=v) for t, v in zip(stamps, VALUES))


FORMS = {
    "plain": ("time,ecg\n" + rows("{s},{v}"), "ecg", ""),
    "no header": (rows("{s:.4f}   {v}"), "ch0", ""),
    "units in brackets": ("t [ms]\tECG [uV]\n" + rows("{ms}\t{v}\t"), "ECG", "uV"),
    "unit suffixes": ("time_us,ecg_mV\n" + rows("{us},{v}"), "ecg", "mV"),
    "unit row": ("'Elapsed time','II'\n'seconds','mV'\n" + rows("{s},{v}"), "II", "mV"),
    "unit from its size": ("timestamp,ecg\n" + rows("{us},{v}"), "ecg", ""),
    "german": ("Messung 1\n\nZeit (s);EKG (µV)\n" + rows("{s};{v}", comma=True), "EKG", "µV"),
    "quoted commas": (
        '"Zeit","EKG"\n' + rows('"{s}"|"{v}"', comma=True).replace("|", ","),
        "EKG",
        "",
    ),
    "watch": (
        "Name,A\nHeart Rate,72\nSample Rate,250 hertz\n\nLead,Lead I\nUnit,µV\n\n" + rows("{v}"),
        "Lead I",
        "µV",
    ),
    "german watch": (
        "Messrate,250 Hertz\n\nAbleitung,Ableitung I\nEinheit,µV\n\n" + rows("{v:.3f}", comma=True),
        "Ableitung I",
        "µV",
    ),
    "comments": (
        "# Sampling Rate (Hz):= 250.00\n# notch 50 Hz\n# Labels:= ECG\n" + rows("{v}"),
        "ECG",
        "",
    ),
    "interval": ("Interval=\t0.004 s\nChannel\n" + rows("{v}"), "Channel", ""),
    "kilohertz": ("fs: 0.25 kHz\nECG\n" + rows("{v}"), "ECG", ""),
    "counter": ("% Sample Rate = 250 Hz\nSample, ECG\n" + rows("{i}, {v}"), "ECG", ""),
    "sep line": ("sep=;\nTime;ECG;Note\n" + rows("{s};{v};ok") + "\nEnd of export\n", "ECG", ""),
    "iso over midnight": ("when,ecg\n" + clock("2024-12-31T23:59:58.000", "{t}Z,{v}\n"), "ecg", ""),
    "local date": (
        "Date;ECG\n" + clock("2024-01-02T10:00:00.000", "02.01.2024 {c};{v}\n"),
        "ECG",
        "",
    ),
    "dashes for units": ("time,ecg\n-,-\n" + rows("{s},{v}"), "ecg", ""),
    "trailing separator": ("Sample Rate,250\nLead,II\nUnit,µV\n" + rows("{v},"), "II", "µV"),
    "two integers": ("time ecg\n" + rows("{ms} {v}"), "ecg", ""),
    "unicode minus": ("time|ecg\n" + rows("{s}|{v}").replace("-", "−"), "ecg", ""),
}
