import sqlite3
from contextlib import closing

import pandas as pd

from support.sounds import write_clinic
from support.workspaces import aliases, contents, registry_of, stages_run, started, until


def test_a_schedule_survives_a_failure_retrains_on_new_recordings_and_promotes(workspace, tmp_path):
    def finished():
        query = """SELECT run.state_type, state.message FROM flow_run run
                   JOIN flow_run_state state ON state.id = run.state_id
                   WHERE deployment_id IS NOT NULL AND run.state_type IN ('FAILED', 'COMPLETED') ORDER BY end_time"""
        with closing(sqlite3.connect(workspace / ".pcgflow/prefect/prefect.db", timeout=60)) as database:
            return database.execute(query).fetchall()

    features, splits = (
        contents(workspace / "data/features"),
        pd.read_parquet(workspace / "data/recordings.parquet")["split"],
    )
    write_clinic(workspace / "data/own")
    table, log = workspace / "data/own/labels.csv", tmp_path / "log"
    labels = table.read_text()
    table.write_text(labels.replace(",normal,001", ",nromal,001"))
    every_ten_seconds = ["--cron", "* * * * * */10", "--timezone", "Asia/Kolkata"]
    with started(workspace, "pcgflow", "schedule", *every_ten_seconds, log=log) as schedule:
        state, message = until(finished, schedule)[0]
        assert state == "FAILED"
        assert "'nromal' (1, from line 3)" in message
        table.write_text(labels)
        until(lambda: log.read_text().count("pcgflow-murmur/2 (") >= 3, schedule)
    assert finished()[-1][0] == "COMPLETED"

    assert aliases(workspace) == {"previous": 1, "challenger": 2, "champion": 2}
    assert len(registry_of(workspace).versions("abnormal")) == 2
    assert stages_run(log.read_text()).count("train@abnormal-energy_svm") == 1
    assert "80 added" in log.read_text()
    assert "Featurizing 80 of" in log.read_text()
    assert features.items() < contents(workspace / "data/features").items()
    assert pd.read_parquet(workspace / "data/recordings.parquet")["split"][: len(splits)].equals(splits)
