import pandas as pd

from pcgflow.evaluation.data_check import describe_data, summary_lines
from support.tables import predictions


def test_the_data_check_reports_what_changed():
    before = predictions(60).assign(split="train", abnormal=lambda rows: rows["label"].astype("boolean"), murmur=pd.NA)
    now = pd.concat([before[1:], before[5:6].assign(id="new\x1b[2J")], ignore_index=True)
    now.loc[0, "abnormal"] = True
    report = describe_data(now, pd.DataFrame({"id": ["bad"], "reason": ["the file is empty"]}), before)
    assert summary_lines(report) == [
        "60 recordings",
        "1 added: new\\x1b[2J",
        "1 removed: r0",
        "1 relabelled: r1",
        "1 left out (the file is empty): bad",
        "2 share their audio with another of their split: r5; new\\x1b[2J",
        "abnormal train: 20 positive, 40 normal",
    ]
