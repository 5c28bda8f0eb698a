from contextlib import closing

from drivers import Driver
from drivers.core.acquisition import Acquisition
from drivers.core.spelling import SPELLING, option
from drivers.core.stream import text_stream


class Advising(Driver):
    """Reports one message that names an option, and ends."""

    streams = (text_stream("advice"),)

    def read(self, timeout):
        self.report("advice", f"Add {option('unit', 'V')}.")
        raise EOFError


def test_each_drivers_thread_names_options_as_the_caller_does():
    token = SPELLING.set(lambda name, value: f"--{name} {value}")
    try:
        with closing(Acquisition([Advising(), Advising()])) as acquisition:
            acquisition.start()
    finally:
        SPELLING.reset(token)
    acquisition.check()
    assert [report.message for _, report in acquisition.reports] == ["Add --unit V."] * 2
