"""Finding the command, and turning its failures into messages and exit codes."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from bayesmort import __version__
from bayesmort._errors import NO_ROOM, DataError, DiagnosticWarning, Notice
from bayesmort.cli._console import BAD_INPUT, INTERRUPTED, NO_MEMORY, dependable_streams, say
from bayesmort.workflows._flags import flag_name

# The command NAME is the function NAME in cli/commands/_NAME.py, imported only when it runs.
COMMANDS = {
    "inspect": "Show what is understood from data files.",
    "lifetable": "Life tables from data files or a saved fit or forecast.",
    "forecast": "Fit a model, forecast, and write tables, a fan chart and a report.",
    "smooth": "Smooth rates over age, for one population or many.",
    "backtest": "Score forecasts against the years that followed.",
    "excess": "Observed against expected deaths, from a forecast or a standard table.",
    "healthy": "Healthy life expectancy, from the prevalence of ill health.",
    "decompose": "Split a gap in life expectancy or in crude rates by age and cause.",
    "project": "Project a population.",
    "calibrate": "Life tables for future years that meet life-expectancy targets.",
    "value": "Annuities, insurances, premiums and reserves.",
    "portfolio": "The distribution of a pension scheme's value, and its cash flows.",
    "improvement": "A smooth scale of mortality improvement by age and year.",
    "exposure": "Deaths and exposure from individual records.",
    "report": "Write the HTML report of a saved fit or forecast.",
    "run": "Repeat the analysis in a TOML recipe.",
}


def _default_text(value: Any) -> str | None:
    """A flag that is simply off or absent shows no default."""
    if value is None or value is False or value == ():
        return None
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)


def _app() -> App:
    app = App(
        name="bayesmort",
        help="Life tables, smoothing and mortality forecasts, with uncertainty.",
        version=__version__,
        help_format="plaintext",
        default_parameter=Parameter(
            name_transform=flag_name, negative_iterable=(), show_default=_default_text
        ),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for order, (name, summary) in enumerate(COMMANDS.items()):
        app.command(
            f"bayesmort.cli.commands._{name}:{name}", name=name, help=summary, sort_key=order
        )
    return app


def _each_warning_once() -> Callable[..., None]:
    """Python's own memory of what it has shown is lost whenever a filter changes."""
    said = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        line = f"{'Note' if issubclass(category, Notice) else 'Warning'}: {message}"
        if line not in said:
            said.add(line)
            say(line)

    return show


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    # Termination unwinds like Ctrl-C, so that temporary files are removed.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with dependable_streams():
            code, message = _outcome(arguments)
            if message:
                with suppress(OSError):  # Standard error may be on the full disk too.
                    say(message)
            return code
    finally:
        signal.signal(signal.SIGTERM, previous)


def _outcome(arguments: Sequence[str] | None) -> tuple[int, str]:
    """The exit code, and what went wrong."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", Notice)
            warnings.simplefilter("default", DiagnosticWarning)
            warnings.showwarning = _each_warning_once()
            code = int(_app()(arguments, exit_on_error=False) or 0)
        sys.stdout.flush()
        return code, ""
    except CycloptsError:
        return BAD_INPUT, ""
    except BrokenPipeError:  # The reader, such as `head`, has what it wants.
        return 0, ""
    except DataError as error:
        return BAD_INPUT, f"Error: {error}"
    except MemoryError:
        return NO_MEMORY, (
            "Error: There is not enough memory. Any earlier result is as it was. Use fewer "
            "--draws, --chains or --jobs, or fewer years, ages or groups at a time."
        )
    except OSError as error:
        return BAD_INPUT, f"Error: {_in_words(error)}"
    except KeyboardInterrupt:
        return INTERRUPTED, "Interrupted."


def _in_words(error: OSError) -> str:
    reason = (error.strerror or str(error)).removesuffix(".")
    if error.filename:
        return f"{error.filename}: {reason}."
    if error.errno in NO_ROOM and reason == os.strerror(error.errno):
        return f"The output is not complete ({reason}). Make room, or send it somewhere else."
    return f"{reason}."
