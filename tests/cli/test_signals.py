import signal

from wfbridge import _cli


def test_a_stop_that_a_library_turns_into_an_error_is_still_a_stop(monkeypatch, capsys):
    def load(_):
        try:
            signal.raise_signal(signal.SIGTERM)
        except BaseException as error:
            raise ImportError("initialization failed") from error

    monkeypatch.setattr(_cli, "_run", load)
    assert _cli.main([]) == 128 + signal.SIGTERM
    assert capsys.readouterr().err == ""
