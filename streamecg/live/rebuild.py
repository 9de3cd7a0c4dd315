"""Makes a pipeline ready to run; on a thread, where another goes on running meanwhile."""

import sys
import threading
from collections.abc import Collection

from streamecg.core.signal import SignalInfo
from streamecg.live import express
from streamecg.pipeline.parts import Part, parts_of
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.precompile import Report, precompile
from streamecg.pipeline.warm_up import warm_up
from streamecg.settings import Settings

# Compiling is mostly Python, which would otherwise keep the sample loop waiting 5 ms at each call.
_SWITCH_SECONDS = 2e-4


def parts_with_express(pipeline: Pipeline) -> list[Part]:
    return [
        *parts_of(pipeline.info, pipeline.plan),
        *[express.PART] * express.Express.fits(pipeline),
    ]


def live_pipeline(info: SignalInfo, settings: Settings, report: Report) -> Pipeline:
    """A new pipeline with all that a run needs of it compiled and loaded."""
    pipeline = Pipeline(info, settings)
    precompile(parts := parts_with_express(pipeline), report)
    if express.PART in parts:
        express.PART.run()
    warm_up(pipeline)
    return pipeline


class Rebuild:
    """``changed`` names the settings that differ from those in use."""

    def __init__(
        self, info: SignalInfo, settings: Settings, changed: Collection[str], report: Report
    ) -> None:
        self.info, self.settings, self.changed, self._report = info, settings, changed, report
        self._outcome: Pipeline | Exception | None = None
        self._thread = threading.Thread(target=self._build, name="rebuild", daemon=True)
        self._thread.start()

    def wait(self, seconds: float) -> None:
        self._thread.join(seconds)

    def result(self) -> Pipeline | None:
        """The pipeline once it is ready. Raises what building it ran into."""
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome

    def _build(self) -> None:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_SECONDS)
        try:
            outcome: Pipeline | Exception = live_pipeline(self.info, self.settings, self._report)
        except Exception as error:  # it is the session's to raise
            outcome = error
        sys.setswitchinterval(usual)
        self._outcome = outcome
