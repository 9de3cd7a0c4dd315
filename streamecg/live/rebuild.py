"""Makes a pipeline for new settings on a thread, while the old one goes on running."""

import sys
import threading
from collections.abc import Collection

from streamecg.core.signal import SignalInfo
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.precompile import Report
from streamecg.pipeline.warm_up import warmed_pipeline
from streamecg.settings import Settings

# Compiling is mostly Python, which would otherwise keep the sample loop waiting 5 ms at each call.
_SWITCH_SECONDS = 2e-4


class Rebuild:
    """``changed`` names the settings that differ from those in use."""

    def __init__(
        self, info: SignalInfo, settings: Settings, changed: Collection[str], report: Report
    ) -> None:
        self.info, self.settings, self.changed, self._report = info, settings, changed, report
        self._outcome: Pipeline | Exception | None = None
        threading.Thread(target=self._build, name="rebuild", daemon=True).start()

    def result(self) -> Pipeline | None:
        """The pipeline once it is ready. Raises what building it ran into."""
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome

    def _build(self) -> None:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_SECONDS)
        try:
            outcome: Pipeline | Exception = warmed_pipeline(self.info, self.settings, self._report)
        except Exception as error:  # it is the session's to raise
            outcome = error
        sys.setswitchinterval(usual)
        self._outcome = outcome
