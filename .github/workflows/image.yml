name: Image

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  suite:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Build the image, which ends by requiring every engine
        run: docker build --file docker/Dockerfile --tag pysae .
      - name: Run it as a user does
        run: |
          mkdir "$RUNNER_TEMP/data"
          docker run --rm --user "$(id -u):$(id -g)" --volume "$RUNNER_TEMP/data:/data" pysae demo
      - name: Run the whole suite in it, with no skips allowed
        run: |
          docker build --file docker/Dockerfile --target test --tag pysae-test .
          docker run --rm --init pysae-test
