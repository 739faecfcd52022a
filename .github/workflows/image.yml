name: image
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  image:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make lint test
      - run: make container-test
        env:
          CONTAINER_ENGINE: docker
          FETCH_TEMPLATES: "1"
