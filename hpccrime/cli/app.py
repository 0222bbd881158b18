"""The commands, in the order that `--help` lists them."""

from typing import Annotated

import typer

from hpccrime.cli import comparing, fitting, forecasting, preparing, reading, reviewing, running
from hpccrime.version import __version__

app = typer.Typer(
    help="Simulate residential burglary hotspots on real city maps.",
    epilog="Exit codes: 0 finished, 1 failed, 2 bad input, 75 stopped early and resumable.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hpccrime {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


for command in (
    *(running.run, running.resume, running.sweep),
    *(fitting.fit, forecasting.forecast, forecasting.backtest, fitting.scenario),
    *(reviewing.evaluate, reviewing.brief),
    *(reading.info, reading.export, reading.report, comparing.compare),
    *(preparing.cases, preparing.check, preparing.mesh, preparing.incidents, preparing.doctor),
):
    app.command()(command)

#: Build the parser once. Calling `app` would rebuild it for each run of a parameter sweep.
program = typer.main.get_command(app)
