"""`creve`: argument parsing and the one error boundary. Each command imports only what it needs."""

import argparse
import math
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from creve_ros.build import describe_build
from creve_ros.config import METHODS, Config
from creve_ros.errors import CreveError
from creve_ros.parameter_file import ours, parse_assignment, read_parameters
from creve_ros.pipeline.health import Finding, Level, Log
from creve_ros.process import (
    OFFLINE_FLOORS,
    explain_missing_module,
    interrupted_by_termination,
    limit_blas_threads,
    require_libraries,
    require_ros,
)
from creve_ros.simulator.scenario import SCENARIOS
from creve_ros.staging import refuse_to_overwrite
from creve_ros.text_file import printable

if TYPE_CHECKING:
    from creve_ros.calibration_file import CalibrationFile
    from creve_ros.recordings.recording import Recording

Arguments = argparse.Namespace
_RECORDING = "the bags of one run, a TI .dat file, a table of points, a folder of scans, or a run of ColoRadar"


def main(argv: Sequence[str] | None = None) -> int:
    """Exit 0 on success, 1 if `check` found a fault, 2 for unusable input or settings."""
    limit_blas_threads()
    parser = _parser()
    arguments, rest = parser.parse_known_args(argv)
    if getattr(arguments, "set", None) and hasattr(
        arguments, "bags"
    ):  # several may follow one --set, and pass for bags
        rest += [str(path) for path in arguments.bags if "=" in str(path) and not path.exists()]
        arguments.bags = [path for path in arguments.bags if str(path) not in rest] or arguments.bags
    if rest and getattr(arguments, "set", None) and all("=" in word and word[0] != "-" for word in rest):
        arguments.set += rest
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    try:
        require_libraries(OFFLINE_FLOORS)
        with interrupted_by_termination():
            return arguments.run(arguments) or 0
    except (CreveError, OSError) as error:
        print(f"creve: error: {printable(str(error))}", file=sys.stderr)
    except ModuleNotFoundError as error:
        print(f"creve: error: {explain_missing_module(error)}", file=sys.stderr)
    except KeyboardInterrupt as interrupt:
        return 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    return 2


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(describe_build())
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="creve", description="Ego-velocity from a 4D radar and an IMU.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version, and whether it is compiled")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[[Arguments], int | None], bag: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(run.__name__.lstrip("_"), help=run.__doc__, description=run.__doc__)
        sub.set_defaults(run=run, method=None)
        if bag:
            sub.add_argument("bags", type=Path, nargs="+", metavar="RECORDING", help=_RECORDING)
            _add_parameters(sub)
            sub.add_argument("--start", type=_not_negative, default=0.0, metavar="SECONDS", help="skip this much")
            sub.add_argument("--imu", type=Path, metavar="FILE", help="a table of an IMU's samples")
            sub.add_argument("--scan-rate", type=_positive, metavar="HZ", help="for plain files, in place of any times")
            sub.add_argument("--columns", default="", metavar="x,y,z,_,doppler", help="for those that have no names")
        return sub

    sub = command(_replay)
    sub.add_argument("--method", choices=METHODS)
    sub.add_argument("--output", type=Path, metavar="OUT.csv", help="one row for each scan")
    sub.add_argument("--tum", type=Path, metavar="OUT.tum", help="the dead-reckoned trajectory")
    sub.add_argument("--bag", type=Path, metavar="DIR", help="the node's topics and TF, as a new MCAP bag")
    sub.add_argument("--plot", type=Path, metavar="OUT.png", help="velocity, status, inliers and path")
    sub.add_argument("--smooth", action="store_true", help="calibrate first, and then smooth backwards")
    sub = command(_play)
    sub.add_argument("--rate", type=_positive, default=1.0, help="times real time")
    sub.add_argument("--clock", action="store_true", help="publish /clock, for nodes with use_sim_time")
    command(_echo, bag=False).add_argument("topic", nargs="?", default="/creve/twist", metavar="TOPIC")
    command(_watch, bag=False).add_argument("node", nargs="?", metavar="NODE", help="such as /creve, if several run")
    sub = command(_record, bag=False)
    sub.add_argument("output", type=Path, metavar="DIR", help="a new folder")
    _add_parameters(sub)
    sub = command(_evaluate)
    sub.add_argument("--truth", default="", metavar="FILE_OR_TOPIC", help="velocity CSV, TUM poses or a pose topic")
    sub.add_argument("--output", type=Path, required=True, metavar="DIR")
    command(_check)
    command(_calibrate).add_argument(
        "--output", type=Path, required=True, metavar="P.yaml", help="a plot goes beside it"
    )
    sub = command(_simulate, bag=False)
    sub.add_argument("output", type=Path, metavar="OUT_BAG", help="a new folder")
    sub.add_argument("--scenario", choices=SCENARIOS, default="crowd")
    sub.add_argument("--duration", type=_positive, metavar="SECONDS")
    sub.add_argument("--seed", type=int, default=0)
    command(_demo, bag=False).add_argument("--output", type=Path, default=Path("creve_demo.png"), metavar="OUT.png")
    return parser


def _add_parameters(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--config", type=Path, metavar="P.yaml", help="a ROS 2 parameter file")
    sub.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="override parameters")
    sub.add_argument("--duration", type=_positive, default=math.inf, metavar="SECONDS", help="stop after this")


def _replay(arguments: Arguments) -> None:
    """Run a recording through the estimator at full speed."""
    from creve_ros.calibration_file import command_path
    from creve_ros.commands.replay_files import Destinations, replay

    paths = Destinations(arguments.output, arguments.tum, arguments.bag, arguments.plot)
    with _recording(arguments) as (recording, log):
        inputs = chain(recording.files.inputs(), [arguments.config])
        refuse_to_overwrite([*paths, command_path(recording.config)], inputs)
        _say(replay(recording, _calibration_file(arguments, recording, log), paths, arguments.smooth, log))


def _play(arguments: Arguments) -> None:
    """Publish a recording's radar and IMU topics over DDS."""
    require_ros("`creve play`")
    from creve_ros.commands.live.play import play

    with _recording(arguments) as (recording, _):
        play(recording, arguments.rate, arguments.clock, _say)


def _echo(arguments: Arguments) -> None:
    """Print the velocity that a running node publishes."""
    require_ros("`creve echo`")
    from creve_ros.commands.live.echo import echo

    echo(arguments.topic, _say)


def _watch(arguments: Arguments) -> None:
    """Show a running node on one terminal screen."""
    require_ros("`creve watch`")
    from creve_ros.commands.live.watch import watch

    watch(arguments.node)


def _record(arguments: Arguments) -> None:
    """Record the radar's and the IMU's topics as an MCAP bag, until Ctrl-C."""
    require_ros("`creve record`")
    from creve_ros.commands.live.record import record

    record(arguments.output, _config(arguments), arguments.duration, _say)


def _evaluate(arguments: Arguments) -> None:
    """Compare all methods against truth: a table and an HTML report."""
    from creve_ros.commands.evaluation.evaluate import evaluate

    with _recording(arguments) as (recording, log):
        remembered = _calibration_file(arguments, recording, log).remembered
        _say(evaluate(recording, remembered, arguments.truth, arguments.output, log))


def _check(arguments: Arguments) -> int:
    """Say what is wrong with a set-up. Exits with 1 if there is a fault, and else with 0."""
    from creve_ros.commands.check import check

    with _recording(arguments) as (recording, log):
        report = check(recording, _calibration_file(arguments, recording, log).remembered)
    _say(str(report))
    return int(bool(report.faults))


def _calibrate(arguments: Arguments) -> None:
    """Find the mounting, the delay and the Doppler sign from half a minute of motion."""
    from creve_ros.commands.calibrate import calibrate

    with _recording(arguments) as (recording, _):
        refuse_to_overwrite([arguments.output], recording.files.inputs())
        _say(calibrate(recording, _parameters(arguments), arguments.output))


def _simulate(arguments: Arguments) -> None:
    """Write a built-in scenario as a bag, with its truth and parameters."""
    from creve_ros.simulator.messages import write_simulation

    scenario = SCENARIOS[arguments.scenario]
    scenario = replace(scenario, seed=abs(arguments.seed), duration=arguments.duration or scenario.duration)
    write_simulation(arguments.output, scenario)
    print(f"wrote {arguments.output}, with params.yaml, truth.csv and truth.tum in it")


def _demo(arguments: Arguments) -> None:
    """Publish simulated scans with many outliers to the real node, print the error and save a plot."""
    require_ros("`creve demo`")
    from creve_ros.commands.demo import demo

    print(demo(arguments.output))


def _parameters(arguments: Arguments) -> dict[str, object]:
    """The file's, those of other nodes included, and then the command line's."""
    parameters = read_parameters(arguments.config) if arguments.config else {}
    return parameters | _assignments(arguments)


def _calibration_file(arguments: Arguments, recording: "Recording", log: Log) -> "CalibrationFile":
    from creve_ros.calibration_file import CalibrationFile, command_path

    return CalibrationFile(command_path(recording.config), _parameters(arguments).keys(), log)


def _assignments(arguments: Arguments) -> dict[str, object]:
    return dict(map(parse_assignment, arguments.set)) | ({"method": arguments.method} if arguments.method else {})


def _config(arguments: Arguments) -> Config:
    parameters = ours(
        _parameters(arguments),
        _assignments(arguments),
        say=lambda text: _report(Finding(Level.OK, text)),
        warn=lambda text: _report(Finding(Level.WARN, text)),
    )
    return Config.from_parameters(parameters)


@contextmanager
def _recording(arguments: Arguments) -> Iterator[tuple["Recording", Log]]:
    """The recording, and a log that says each thing once. Errors wait for the end, as they may turn out to be fatal."""
    from creve_ros.recordings.files import RecordedFiles
    from creve_ros.recordings.plain.opening import PlainOptions
    from creve_ros.recordings.recording import opened

    said: dict[Finding, None] = {}

    def log(finding: Finding) -> None:
        if finding not in said and finding.level is not Level.ERROR:
            _report(finding)
        said[finding] = None

    config, columns = _config(arguments), arguments.columns.split(",") if arguments.columns else ()
    plain = PlainOptions(arguments.imu, arguments.scan_rate, columns, config)
    files = RecordedFiles(*arguments.bags, start=arguments.start, duration=arguments.duration, plain=plain)
    with opened(files, config, log) as recording:
        yield recording, log
    for finding in said:
        if finding.level is Level.ERROR:
            _report(finding)


def _report(finding: Finding) -> None:
    from tqdm import tqdm

    tqdm.write(f"{'warning' if finding.level else 'note'}: {printable(finding.text)}", file=sys.stderr)


def _say(text: str) -> None:
    print(printable(text), flush=True)


def _not_negative(text: str) -> float:
    return float(text) and _positive(text)


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)
