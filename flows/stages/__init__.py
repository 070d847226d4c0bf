"""One module per stage of dvc.yaml. Each has a plain function `run(workspace, params, ...)`."""
