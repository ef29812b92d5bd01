"""The `wfbridge` command: its subcommands, and how it ends when something goes wrong."""

import argparse
import contextlib
import importlib
import itertools
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from .. import _signals, _system
from . import flags

# Each is a module here with add_arguments(parser) and run(args). Only the one in use is imported.
_COMMANDS = {
    "sample": "draw paths between two frequencies",
    "sweep": "draw whole allele histories, for coalescent simulators",
    "simulate": "simulate genealogies and haplotypes around a selected allele",
    "fit": "estimate selection from allele counts through time",
}
_FAILED, _MISUSED = 1, 2
_SIGNALLED = 128  # shells report the end by a signal as this plus its number
_SIGPIPE = 13  # Windows has no such name
_SECOND_TRY = 0.05  # seconds


class _UsageError(Exception):
    """The command line cannot be parsed."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # With abbreviations, a new option could change the meaning of an old command line.
        super().__init__(allow_abbrev=False, **options)
        # Left alone, argparse takes -1e3 and -inf for options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise _UsageError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version  # slow to import

        print("wfbridge", version("wfbridge"))
        parser.exit()


def _run(arguments: list[str]) -> None:
    parser = _Parser(prog="wfbridge", description="Wright-Fisher diffusion bridges.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    for word, following in itertools.pairwise(arguments):
        if word == "-h" and re.match(r"-?\.?\d", following):  # or a script would seem to succeed
            parser.error("dominance is --h, with two dashes; -h asks for help")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if arguments[:1] == [name]:
            module = importlib.import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            module.run(command.parse_args(arguments[1:]))
            return
    parser.parse_args(arguments or ["--help"])
    parser.error("the command must come first")


def _say(kind: str, message: object) -> None:
    if sys.stderr is not None:
        print(f"wfbridge: {kind}:", *flags.translated(message).split(), file=sys.stderr)


def _describe(error: Exception) -> object:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    return error


class _Stopped(BaseException):
    """A signal asked the command to stop. Its one argument is the signal's number."""


@contextlib.contextmanager
def _signals_as_exceptions() -> Iterator[None]:
    """Let a request to stop unwind the stack, so that workers end and drafts are removed."""
    received: list[int] = []

    def stop(number: int, _: object) -> NoReturn:
        received.append(number)
        _system.drop_if_piped(sys.stdout)  # its reader may never take what is left to write
        raise _Stopped(number)

    def ask_again(lost: Any) -> None:
        """Python drops an exception that is raised in a finaliser or a callback."""
        if isinstance(lost.exc_value, _Stopped):
            threading.Timer(_SECOND_TRY, signal.raise_signal, lost.exc_value.args).start()
        else:
            hook(lost)

    usual = signal.SIG_DFL, signal.default_int_handler  # so that nohup is respected
    handlers = {n: old for n in _signals.stops() if (old := signal.getsignal(n)) in usual}
    hook, sys.unraisablehook = sys.unraisablehook, ask_again
    try:
        for number in handlers:
            signal.signal(number, stop)
        yield
    except Exception:
        if received:  # a compiled module that is loading turns any exception into an ImportError
            raise _Stopped(received[0]) from None
        raise
    finally:
        for number, old in handlers.items():
            signal.signal(number, old)
        sys.unraisablehook = hook


def _settle_output() -> None:
    """Drop output that cannot be written, of which Python would complain again as it exits."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        _system.drop(sys.stdout)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        with _signals_as_exceptions(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            _run(list(sys.argv[1:] if arguments is None else arguments))
            if sys.stdout is not None:
                sys.stdout.flush()
    except SystemExit as stop:
        return int(stop.code or 0)
    except _Stopped as stop:
        return _SIGNALLED + int(stop.args[0])
    except KeyboardInterrupt:
        return _SIGNALLED + signal.SIGINT
    except BrokenPipeError:
        return _SIGNALLED + _SIGPIPE
    except _UsageError as error:
        _say("error", error)
        return _MISUSED
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        _say("error", _describe(error))
        return _FAILED
    finally:
        _settle_output()
    return 0
