"""How a command declares its arguments, and those that several commands share."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

from .preflight import Options

Argument = Callable[[Any], object]  # it adds itself to a parser, or to a group of a parser's arguments
Run = Callable[[Options], int | None]


class Command(NamedTuple):
    """It is named and described by the function that runs it, which may return an exit status."""

    run: Run
    arguments: Argument


def command(*arguments: Argument) -> Callable[[Run], Command]:
    return lambda run: Command(run, several(*arguments))


def several(*arguments: Argument) -> Argument:
    return lambda parser: [add(parser) for add in arguments]


def titled(title: str, *arguments: Argument) -> Argument:
    return lambda parser: several(*arguments)(parser.add_argument_group(title))


def either(*arguments: Argument) -> Argument:
    return lambda parser: several(*arguments)(parser.add_mutually_exclusive_group())


def option(flags: str, metavar: str | tuple[str, str] | None, help: str, **settings: Any) -> Argument:
    return lambda parser: parser.add_argument(*flags.split(), metavar=metavar, help=help, **settings)


def whole(flags: str, metavar: str | None, help: str, least: int = 1, **settings: Any) -> Argument:
    return option(flags, metavar, help, type=at_least(least), **settings)


def choice(flag: str, words: str, help: str) -> Argument:
    return option(flag, None, help, choices=words.split())


def files(flag: str, help: str) -> Argument:
    return option(flag, "FILE", help, nargs="+", action="extend")


def switch(flag: str, help: str) -> Argument:
    return lambda parser: parser.add_argument(flag, action="store_true", help=help)


def yes_or_no(flag: str, help: str) -> Argument:
    return lambda parser: parser.add_argument(flag, action=argparse.BooleanOptionalAction, help=help)


def output(metavar: str, help: str, *, required: bool = True) -> Argument:
    return option("-o --output", metavar, help, required=required)


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.lstrip("-").isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number, at least {least}; got {text}")
        return int(text)

    return whole_number


def state_numbers(text: str) -> list[int]:
    return [at_least(0)(word.strip()) for word in text.split(",")]


def _frames_or_time(text: str) -> int | str:
    """A time, such as 10ns, is checked once the input's interval is known."""
    if text.isdecimal() and int(text):
        return int(text)
    if text[:1] in "0123456789." and text.endswith(("s", "S")):
        return text
    raise argparse.ArgumentTypeError(f"must be a whole number, at least 1, or a time like 10ns; got {text}")


def _unless_windows(parser: argparse.ArgumentParser) -> None:
    """--windows may name the files instead. With nargs="*", INPUT could not follow an option."""
    data: Any = _DATA(parser)
    data.required = False


_ANYWHERE = "a .keras file, an exported folder, http://HOST:PORT/v1/models/NAME or grpc://HOST:PORT/NAME"
MODEL = option("model", "MODEL", "a .keras file")
ANY_MODEL = several(
    option("model", "MODEL", _ANYWHERE),
    option("--timeout", None, "seconds to wait for each of a server's replies", type=float),
    whole("--retries", None, "further tries of a request that got no answer", least=0),
)

_DATA = option("data", "INPUT", "trajectory files, tables, arrays, or globs", nargs="+")
READING = several(
    option("--top", "FILE", "the topology of MD files: once for all, or once for each", action="append"),
    option("--begin", "T", "skip each run's start: a time such as 400ps, or frames"),
    option("--end", "T", "the last to keep, also counted from each run's start"),
    whole("--stride", "N", "keep one frame in N"),
    option("--lengths", "FILE", "of the runs in one concatenated input: a file, or N,N,..."),
)
INPUT = several(_DATA, READING)
INPUT_OR_WINDOWS = several(_unless_windows, READING)
FIRST_READING = several(  # a model remembers these
    option("--select", "ATOMS", "an mdtraj selection (default: all but solvent and ions)"),
    option("--columns", "LIST", "names or numbers from 0, separated by commas"),
    option("--periodic", "LIST", "columns that are angles: phi,psi:-180:180 or all"),
    option("--categorical", "LIST", "columns that hold labels of states, all, or none"),
    option("--dt", "TIME", "time between frames of the input, such as 1ps"),
)

_BIASES = several(
    files("--bias", "PLUMED's COLVAR and HILLS files or GaMD logs, in the order of the inputs"),
    files("--weights", "your own instead: one number for each frame"),
    option("--windows", "FILE", "umbrella windows instead: a file, centre and k on each line"),
    files("--plain", "unbiased runs of the same system, which give the rates"),
    choice("--energy-unit", "kJ/mol kcal/mol", "of the bias (default: kJ/mol), or of the windows' k"),
)
_TEMPERATURE = option("--temperature", "K", "of the runs; it turns reweighting on", type=float)
WEIGHTS = titled("biased runs", _BIASES)
TEMPERATURE_AND_WEIGHTS = titled("biased runs", _TEMPERATURE, _BIASES)

SEED = whole("--seed", "S", "the same seed gives the same result", least=0)
EFFORT = option("--effort", "X", "train X times as long", type=float)
STATES = whole("--states", "M", "how many (default: chosen)", least=2, dest="n_states")
REVERSIBLE = switch("--reversible", "obey detailed balance")
FOCUS = several(
    option("--focus", "ATOMS", "the atoms that the states are about, such as a loop"),
    option("--ligand", "ATOMS", "the molecule that binds, or none (default: one that comes and goes)"),
)
TRAINING = several(
    FOCUS,
    yes_or_no("--symmetry", "take identical molecules, and a ring's repeats, as alike (default: yes)"),
    option("--lag", "T", "frames of the input, or a time (default: chosen)", type=_frames_or_time),
    choice("--features", "auto torsions contacts both distances cartesian", "how χ sees a molecule"),
    EFFORT,
    SEED,
)

JSON = switch("--json", "print one JSON object")
FIGURES = option(
    "--figures", "DIR", "a folder for each plot as PDF, SVG and CSV, and a paragraph on the methods"
)
