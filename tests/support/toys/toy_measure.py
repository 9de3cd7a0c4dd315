from streamecg.core.tracks import Track, rows_from


class Cadence:
    def __init__(self, context):
        self.track = Track("cadence", ("interval", "count"), ("ms", ""), delay=2.0)
        self._count = 0

    def process(self, update):
        values = [(1000 * beat.rr, self._count + n) for n, beat in enumerate(update.beats, 1)]
        self._count += len(values)
        return rows_from(self.track, [beat.time for beat in update.beats], values)
