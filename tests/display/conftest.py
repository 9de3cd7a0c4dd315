import pytest

from streamecg.live.messages import Status


@pytest.fixture
def shown():
    """A live window, with what it asks for. Qt is loaded only here, as a machine may lack it."""
    from window_helpers import Harness, dispose

    harness = Harness()
    yield harness
    harness.window.status = Status()
    dispose(harness.window)
