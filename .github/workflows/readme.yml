# Runs the README's two commands on each system. It has not run yet: the first push will be the
# first test on real Windows and macOS.
name: README commands

on: [push, pull_request]

permissions:
  contents: read

jobs:
  readme:
    strategy:
      fail-fast: false
      matrix:
        include:
          - {os: ubuntu-latest, bin: .venv/bin}
          - {os: macos-latest, bin: .venv/bin}
          - {os: windows-latest, bin: .venv/Scripts}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install the libraries that windows need
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          xargs sudo apt-get install -y --no-install-recommends <.ci/debian-packages
      - name: Install, and run the demo
        run: |
          python -m venv .venv
          ${{ matrix.bin }}/pip install -e ".[lab]"
          ${{ matrix.bin }}/cortirig demo
      - name: Run the tests
        # With CI set, a skipped test fails. The public recordings that some need are not here.
        run: |
          ${{ matrix.bin }}/pip install -e ".[test]"
          env -u CI ${{ matrix.bin }}/pytest -n 2
