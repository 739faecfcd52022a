# The tools come from the project's own environment, at the locked versions.
# After `make lint`, install the hooks with: .venv/bin/pre-commit install
repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff
        entry: .venv/bin/ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^bids_recog/
        pass_filenames: false
      - id: imports
        name: import contract
        entry: .venv/bin/lint-imports
        language: system
        files: ^bids_recog/
        pass_filenames: false
