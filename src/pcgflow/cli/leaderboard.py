"""The leaderboard as `pcgflow run` prints it, and what it means."""

from pathlib import Path

from pcgflow.cli.output import print_table
from pcgflow.evaluation.board_file import BASELINE, SHIPPED, best_trained, read_board
from pcgflow.evaluation.roles import SCOPES

_HEADINGS = {"heard": "internal", "unheard": "external", "own": "own"}
_LOCKED_HEADINGS = {"auroc": "AUROC", "sensitivity": "sensitivity", "specificity": "specificity"}
_FAILS_BELOW = 0.8
_SIMULATED = "The pipeline works. Its recordings were simulated, so no score here is about real hearts."
_NEXT_STEPS = {
    "simulated": "`pcgflow init DIR` for the public corpora, or `pcgflow init DIR --own FOLDER` for your recordings",
    "public": "put your recordings into data/own, add circor to corpora.use, or add a network (docs/own-network.md)",
    "own": "check the labels that reports/report.html doubts, add people, and run again",
}


def print_leaderboard(path: Path) -> None:
    """Print each task's test metrics with the scopes side by side, and why the first model is first."""
    for task, rows in read_board(path).items():
        trained = rows[best_trained(rows)]
        scopes = [scope for scope in SCOPES if trained[f"{scope}_people"] != "0"]
        people = ", ".join(f"{trained[f'{scope}_people']} of the {SCOPES[scope]}" for scope in scopes)
        people += ", whose AUROC and MAcc are per person" if trained.get("own_per_person") == "True" else ""
        mark = ", SIMULATED data" if trained["simulated"] == "True" else ""
        print(f"\n{task}, budget {trained['budget']}{mark}. People tested: {people}")
        table = []
        for name, row in rows.items():
            cells = {"architecture": name, "ranked by": _metric(row, "ranking_auroc")}
            if any(other.get("ranking_auroc_seed_sd") for other in rows.values()):
                cells["by seed"] = _by_seed(row)
            for scope in scopes:
                cells |= _scope_cells(row, scope)
            table.append(cells | {"unsure": f"{float(row['unsure']):.1%}" if row["unsure"] else ""})
        print_table(table, list(table[0]))
        for scope in scopes:
            if trained[f"{scope}_too_few"]:
                print(f"The {SCOPES[scope]} are {trained[f'{scope}_too_few']}.")
        print(trained["why"])
        if trained.get("locked_people"):
            _print_locked(task, rows)
    print()


def _print_locked(task: str, rows: dict[str, dict[str, str]]) -> None:
    everyone = max(int(row["locked_people"]) + int(row["locked_left_out"]) for row in rows.values())
    print(f"\n{task} on the {everyone} people of your locked test set, per person, with 95% intervals:")
    table = [
        {"architecture": name, "people": row["locked_people"], "left out": row["locked_left_out"]}
        | {heading: _with_interval(row, f"locked_patient_{key}") for key, heading in _LOCKED_HEADINGS.items()}
        | {"unsure": row["locked_patient_unsure"] and f"{float(row['locked_patient_unsure']):.1%}"}
        | {"AUROC per recording": _with_interval(row, "locked_auroc")}
        for name, row in rows.items()
    ]
    print_table(table, list(table[0]))
    if any(row["locked_left_out"] != "0" for row in rows.values()):
        print("A model leaves out the people whom it has seen in training. reports/report.html names them.")


def lessons(path: Path) -> list[str]:
    """Return in plain words what the leaderboard shows, and what to try next."""
    lines, state = [], "public"
    for task, rows in read_board(path, "val").items():
        best = rows[best_trained(rows)]
        if best["simulated"] == "True":
            return [_SIMULATED, f"Next: {_NEXT_STEPS['simulated']}."]
        state = "own" if best["own_people"] != "0" else state
        trained = [row for name, row in rows.items() if name not in (BASELINE, SHIPPED)]
        if failing := sum(float(row["unheard_auroc"] or 1) < _FAILS_BELOW for row in trained):
            lines.append(
                f"{task}: {failing} of {len(trained)} trained models have an AUROC under {_FAILS_BELOW} "
                "on a stethoscope that they never trained on, whatever they score on their own sources."
            )
    return [*lines, f"Next: {_NEXT_STEPS[state]}."]


def _by_seed(row: dict[str, str]) -> str:
    mean, spread = (_metric(row, f"ranking_auroc_seed_{name}") for name in ("mean", "sd"))
    return spread and f"{mean} (SD {spread} of {row['seeds']})"


def _scope_cells(row: dict[str, str], scope: str) -> dict[str, str]:
    auroc, macc = f"{_HEADINGS[scope]} AUROC (95%)", f"{_HEADINGS[scope]} MAcc"
    if row[f"{scope}_too_few"] or not row[f"{scope}_auroc"]:
        return {auroc: "too few to tell", macc: ""}
    return {auroc: _with_interval(row, f"{scope}_auroc"), macc: _metric(row, f"{scope}_macc")}


def _with_interval(row: dict[str, str], name: str) -> str:
    return row[name] and f"{_metric(row, name)} ({float(row[f'{name}_low']):.2f}-{float(row[f'{name}_high']):.2f})"


def _metric(row: dict[str, str], name: str) -> str:
    return f"{float(row[name]):.3f}" if row.get(name) else ""
