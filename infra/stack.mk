.PHONY: stack check-infra

RUN ?=

# The services of compose.yaml as plain processes on loopback: make stack RUN=path/to/run.toml
stack: install
	$(if $(RUN),,$(error name the run, as in `make stack RUN=malariacube-demo/run.toml`))
	$(BIN)/python infra/programs.py weed postgres
	$(BIN)/python infra/stack.py "$(RUN)"

# Needs neither Docker nor a cluster. `make test` runs these too.
check-infra: install
	$(BIN)/pytest tests/infra/test_files.py
