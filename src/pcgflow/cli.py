"""The command line. Each command imports what it needs, so that the light ones start fast."""

import atexit
import gc
import json
import logging
import os
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn, cast

import typer
from typer import Argument, Option

from pcgflow import __version__
from pcgflow._output import print_leaderboard, print_rows, print_table
from pcgflow.corpora.errors import PcgflowError, disk_is_full, explain
from pcgflow.corpora.text import printable
from pcgflow.flows.workspace import Workspace, log_to_stderr, prepare_environment

if TYPE_CHECKING:
    from pcgflow.flows.params import Params

log = logging.getLogger("pcgflow")
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

Task = StrEnum("Task", ["abnormal", "murmur"])
PredictFormat = StrEnum("PredictFormat", ["table", "jsonl", "csv"])
SegmentFormat = StrEnum("SegmentFormat", ["table", "jsonl"])
ModelsFormat = StrEnum("ModelsFormat", ["table", "json"])
Paths = Annotated[list[Path], Argument(help="Audio files, or folders of them.", metavar="PATH...", readable=False)]
Plot = Annotated[Path | None, Option(help="Write a picture of each recording into this folder.", metavar="DIR")]
Protocol = StrEnum("Protocol", ["grouped", "leave-one-source-out"])
Folds = Annotated[int | None, Option(min=1, help="Only the first so many folds.")]
Budget = Annotated[str | None, Option(help="A budget of params.yaml; by default train.budget.")]
Examples = Annotated[int | None, Option(min=1, help="Train on so many examples instead.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pcgflow {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Segment and classify heart sounds, and run the pipeline that trains the models.

    A research tool, not a medical device.
    """


@contextmanager
def _ready_for_flows() -> Iterator[tuple[Workspace, "Params", str]]:
    """The workspace, its parameters and Prefect's address. Mistakes are named before a server starts."""
    from pcgflow.flows.params import load_params
    from pcgflow.flows.prefect_server import prefect_api

    workspace = Workspace.find()
    params = load_params(workspace.params)
    with prefect_api(workspace) as url:
        yield workspace, params, url


def _finish(rows: Iterable[Any]) -> NoReturn:
    raise typer.Exit(int(any(row["error"] for row in rows)))


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    demo: Annotated[bool, Option("--demo", help="Use simulated data and short trainings; needs no network.")] = False,
) -> None:
    """Make a new workspace."""
    from pcgflow.flows.scaffold import create_workspace

    create_workspace(folder, demo)
    log.info("Made the workspace %s. Go there and run `pcgflow run`.", folder)


@app.command()
def run() -> None:
    """Run the pipeline, then the promotion gate."""
    from pcgflow.flows.exclusive import exclusive
    from pcgflow.flows.params import load_params
    from pcgflow.flows.prefect_server import prefect_api

    workspace = Workspace.find()
    with exclusive(workspace):  # Both mistakes are named before a server starts.
        load_params(workspace.params)
    with prefect_api(workspace):
        from pcgflow.flows.retraining import retrain

        decisions = retrain(str(workspace.root))
    print_leaderboard(workspace.reports / "leaderboard.csv")
    print("\n".join(decisions))


@app.command()
def schedule(
    cron: Annotated[str, Option(help="When to run, as a cron line.")] = "0 2 * * *",
    timezone: Annotated[str, Option(help="The cron line's time zone, such as Europe/Lisbon.")] = "UTC",
) -> None:
    """Do `pcgflow run` on a schedule, until stopped."""
    with _ready_for_flows() as (workspace, _, url):
        from pcgflow.flows.retraining import serve_schedule

        serve_schedule(workspace, cron, timezone, url)


@app.command()
def predict(
    paths: Paths,
    task: Annotated[Task | None, Option(help="By default abnormal, unless only murmur has a champion.")] = None,
    model: Annotated[
        str | None, Option(help="A folder, alias, version or `shipped`; by default the champion, else shipped.")
    ] = None,
    form: Annotated[PredictFormat, Option("--format")] = PredictFormat.table,
    plot: Plot = None,
) -> None:
    """Classify recordings."""
    from pcgflow._files import gather, predict_files

    columns = ["path", "task", "label", "probability", "heart_rate_bpm", "model", "note", "error"]
    _finish(print_rows(predict_files(gather(paths), task and task.value, model, plot), form, columns))


@app.command()
def segment(
    paths: Paths,
    form: Annotated[SegmentFormat, Option("--format")] = SegmentFormat.table,
    out: Annotated[Path | None, Option(help="Write CirCor-style TSV files into this folder.", metavar="DIR")] = None,
    plot: Plot = None,
) -> None:
    """Find S1, systole, S2 and diastole, and the heart rate."""
    from pcgflow._files import gather, segment_files

    rows = segment_files(gather(paths), out, plot)
    if form == "table":
        rows = ({**row, "beats": sum(name == "S1" for *_, name in row["states"]) or None} for row in rows)
    _finish(print_rows(rows, form, ["path", "heart_rate_bpm", "beats", "confidence", "note", "error"]))


@app.command()
def models(form: Annotated[ModelsFormat, Option("--format")] = ModelsFormat.table) -> None:
    """List the registered models."""
    from pcgflow.flows.registry import Registry

    registry = Registry(Workspace.of_registry())
    rows = [version.describe() for task in Task for version in registry.versions(task.value)]
    if form == "json":
        print(json.dumps(rows, indent=1))
    elif rows:
        rows = [{**row, "data": "simulated" if row["simulated"] else None} for row in rows]
        print_table(
            rows,
            ["task", "version", "architecture", "aliases", "data", "test_macc", "test_within_source_auroc", "decision"],
        )
    else:
        log.info("No model is registered yet; run `pcgflow run`.")


@app.command()
def promote(
    task: Annotated[Task | None, Option(help="Needed when both tasks have a challenger waiting.")] = None,
    version: Annotated[int | None, Option(help="By default the challenger.")] = None,
    force: Annotated[bool, Option("--force", help="Overrule the gate. This is recorded on the version.")] = False,
) -> None:
    """Make a model the champion, if it passes the gate."""
    from pcgflow.flows import promotion
    from pcgflow.flows.params import load_params
    from pcgflow.flows.registry import Registry

    workspace = Workspace.find()
    params, registry = load_params(workspace.params), Registry(workspace)
    chosen = registry.resolve(task.value if task else registry.only_task("challenger"), str(version or "challenger"))
    decision = promotion.promote(workspace, registry, chosen, params.promote, force)
    print("\n".join(decision.lines))
    if decision.outcome == "refused":
        raise PcgflowError("The gate refused this model; `pcgflow promote --force` overrules it.")


@app.command()
def rollback(
    task: Annotated[Task | None, Option(help="Needed when both tasks have a previous champion.")] = None,
) -> None:
    """Make the previous champion the champion again."""
    from pcgflow.flows.promotion import roll_back
    from pcgflow.flows.registry import Registry

    registry = Registry(Workspace.of_registry())
    print("\n".join(roll_back(registry, task.value if task else registry.only_task("previous")).lines))


@app.command()
def serve(
    task: Task = Task.abnormal,
    host: str = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535)] = 8080,
    max_request_mb: Annotated[int, Option(min=1, help="Larger requests are refused.")] = 128,
) -> None:
    """Serve the champion over HTTP, following promotions and rollbacks."""
    from pcgflow.flows import serving
    from pcgflow.flows.registry import Registry

    serving.serve(Registry(Workspace.of_registry()), task.value, host, port, max_request_mb * 10**6)


@app.command()
def ui(
    port: Annotated[int, Option(min=0, max=65535, help="For MLflow; a free one is taken if it is in use.")] = 5000,
    browser: Annotated[bool, Option(help="Open the pages in a browser.")] = True,
) -> None:
    """Show this workspace's MLflow and Prefect pages, until stopped."""
    import threading
    import webbrowser

    from pcgflow.flows.pages import pages

    with pages(Workspace.find(), port) as addresses:
        for tool, address in addresses.items():
            print(f"{tool}: {address}", flush=True)
            if browser:
                webbrowser.open(address)
        threading.Event().wait()


@app.command()
def reproduce(
    paper: Annotated[str, Argument(help="megalmani, electronics, alam, nilanon or rashid.")],
    architecture: Annotated[list[str] | None, Option(help="Only this one of the paper's; may be repeated.")] = None,
    folds: Folds = None,
    repeats: Annotated[int | None, Option(min=1, help="Only so many of the paper's repeats.")] = None,
    budget: Budget = None,
    examples: Examples = None,
) -> None:
    """Run a paper's own protocol, and print its figures beside ours."""
    with _ready_for_flows() as (workspace, params, _):
        from pcgflow.flows import reproducing

        table = reproducing.reproduce(
            workspace, params, reproducing.Request(paper, architecture or (), folds, repeats, budget, examples)
        )
    columns = ["architecture", "split", "metric", "published", "ours", "sd", "runs", "budget", "examples"]
    print_table(table[table["shown"]].to_dict("records"), columns)
    log.info("All figures are in reports/reproduce/%s.csv.", paper)


@app.command()
def cross_validate(
    protocol: Protocol,
    task: Task = Task.abnormal,
    architecture: str = "pcgnet",
    corpus: Annotated[list[str] | None, Option(help="Only this one of corpora.use; may be repeated.")] = None,
    folds: Folds = None,
    budget: Budget = None,
    examples: Examples = None,
) -> None:
    """Score an architecture on people, or on sources, that it has never heard."""
    with _ready_for_flows() as (workspace, params, _):
        from pcgflow.flows import cross_validating

        request = cross_validating.Request(
            protocol.value, cast(Any, task.value), architecture, corpus or (), folds, budget, examples
        )
        table, folder = cross_validating.cross_validate(workspace, params, request)
    about = table.iloc[0]
    print(f"{about['folds']} folds, budget {about['budget']}{', SIMULATED data' * int(about['simulated'])}")
    columns = ["over", "recordings", "ill", "sensitivity", "specificity", "macc", "auroc", "auroc_low", "auroc_high"]
    print_table(table.to_dict("records"), [*columns, "within_source_auroc", "patient_weighted_accuracy"])
    log.info("All figures and answers are in %s.", folder.relative_to(workspace.root))


@app.command(hidden=True)
def rebuild_weights(workspace: Path, target: Path, circor: Path | None = None) -> None:
    """Train the models that ship in the package."""
    from pcgflow.flows import shipping

    shipping.rebuild_weights(workspace, target, circor)


@app.command(hidden=True)
def stage(name: str, item: Annotated[str | None, Argument()] = None) -> None:
    """Run one stage of dvc.yaml."""
    from pcgflow.flows.staging import run_stage

    run_stage(name, item)


def main() -> None:
    # Importing torch, Prefect and MLflow makes millions of objects that live to the end. Do not keep scanning them.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    prepare_environment()
    log_to_stderr()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # A service manager's stop cleans up as Ctrl-C does.
    try:
        app()
    except Exception as error:
        expected = isinstance(error, PcgflowError | OSError) or disk_is_full(error)
        if not expected or os.environ.get("PCGFLOW_DEBUG"):
            raise
        print(f"pcgflow: {printable(explain(error))}", file=sys.stderr)
        sys.exit(1)
