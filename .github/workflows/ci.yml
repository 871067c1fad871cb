name: CI

on:
  push:
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        stage: [lint, unit, nodes, tooling, services, package, stack, databases]
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v5
        with:
          node-version: 20
          cache: npm
      - if: matrix.stage == 'databases'
        uses: mamba-org/setup-micromamba@v2
      - run: .ci/run all ${{ matrix.stage }}
