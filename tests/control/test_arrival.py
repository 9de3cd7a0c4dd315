import socket
import sys
import time

import pylsl
import pytest

from streamecg.control.arrival import note_arrivals, receive


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux notes when bytes arrive")
def test_a_line_that_is_read_late_has_the_time_at_which_it_was_sent():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        note_arrivals(listener)
        time.sleep(0.2)  # Linux starts to take notes a moment later
        with socket.create_connection(listener.getsockname()) as script:
            before = pylsl.local_clock()
            script.sendall(b"stop\n")
            after = pylsl.local_clock()
            time.sleep(0.3)
            with listener.accept()[0] as connection:
                data, stamp = receive(connection, 100)
    assert data == b"stop\n" and before - 0.05 < stamp < after + 0.05
