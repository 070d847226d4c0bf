# The tests that need no corpus or browser, and the demo, on the three systems.
name: tests
on: [push, pull_request]
permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    env:
      CI: ""  # With it set, a test fails where it lacks a corpus or a tool.
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: python -m pip install -c constraints.txt -e ".[dev]"
      - run: pcgflow doctor --train --device cpu
      - run: python -m pytest -n 2 -m "not slow"
      - run: pcgflow init "$RUNNER_TEMP/demo" --demo
      - run: cd "$RUNNER_TEMP/demo" && pcgflow run && pcgflow predict examples
