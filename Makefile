# `make book`, `make test` and `make lab` each set up .venv first if they must.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: book lite pdf test test-site lint lab refresh bench lock clean

book: $(READY)
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going --quiet
	@echo "Open $(CURDIR)/_build/html/index.html in a browser."

# The site with JupyterLite in it. SHRINKAGE_LESSONS_PYODIDE=DIR saves the download.
lite: $(READY)
	$(BIN)/python -m tools.lite
	@$(MAKE) --no-print-directory book
	@echo "Its buttons need a server: $(BIN)/python -m http.server -b 127.0.0.1 -d _build/html"

# Three workers keep two cores busy, since each often waits for a kernel or a browser.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 3 --dist loadscope
test: $(READY)
	$(PYTEST) --ignore tests/site

test-site: $(READY)
	$(PYTEST) tests/site

# The package is a helper that a student can read. This limit counts docstrings too.
MOST_LINES := 12000
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@lines=$$(find shrinkage_lessons -name '*.py' -exec cat {} + | wc -l); \
		echo "shrinkage_lessons/ has $$lines lines of Python, and may have $(MOST_LINES)."; \
		test $$lines -le $(MOST_LINES)

# The student's edition, in a folder of your own. Nothing in it is ever overwritten.
COURSE ?= my-course
lab: $(READY)
	$(BIN)/shrinkage-lessons start "$(COURSE)"
	$(BIN)/jupyter lab "$(COURSE)/start_here.ipynb"

# The printed book needs XeLaTeX. The site is then rebuilt, to link to it.
pdf: $(READY)
	$(BIN)/python -m tools.pdf
	$(MAKE) book

# Re-run the notebooks and store their outputs. NB=path does just one.
refresh: $(READY)
	$(BIN)/python -m tools.refresh $(NB)

bench: $(READY)
	$(BIN)/python -m benchmarks

lock: $(READY)
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--fork-strategy fewest --no-annotate --custom-compile-command "make lock" \
		--quiet --output-file requirements.txt

clean:
	rm -rf _build

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "The lock needs Python 3.11 to 3.14. Name one, as in: make book PYTHON=python3.13. To take the course on a newer Python, see book/get.md.")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python \
		--requirement requirements.txt --editable .
	$(BIN)/python -m compileall -q shrinkage_lessons
	touch $@
