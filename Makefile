PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

.PHONY: test lint bench bench-all test_data pictures reference

test: $(VENV)/.installed
	@# Where Python may not write bytecode by itself, each of hundreds of runs would make it anew.
	python -m compileall -q polygeno
	python tests/compile_kernels.py
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev,workflow]'
	touch $@

# Needs bcftools and bgzip. MAKER is a script that writes the timing inputs; without one, simulate does.
MAKER ?=
PANELS ?= $(if $(POLYGENO_DATA),$(POLYGENO_DATA)/panels $(POLYGENO_DATA)/deep,test_data)
PARTS ?= copy real
MAKER_OPTION := $(if $(MAKER),--maker $(MAKER))

bench: $(VENV)/.installed
	python benchmarks/speed.py $(MAKER_OPTION) --parts $(PARTS)

bench-all: $(VENV)/.installed
	python benchmarks/speed.py $(MAKER_OPTION)
	python benchmarks/peers.py $(MAKER_OPTION)
	python benchmarks/accuracy.py $(PANELS)
	python benchmarks/samples.py
	python benchmarks/pedigrees.py
	python benchmarks/papers.py

test_data: $(VENV)/.installed
	polygeno simulate --ploidy 4 --samples 60 --sites 300 --chromosomes 2 --linked --morgans 0.5 \
		--depth 20 --seed 1 -o test_data/panel.vcf.gz --truth test_data/panel.truth.tsv.gz
	polygeno simulate --ploidy 4 --model f1 --samples 60 --sites 200 --chromosomes 2 --linked \
		--depth 20 --seed 2 -o test_data/cross.vcf.gz --truth test_data/cross.truth.tsv.gz
	polygeno simulate --ploidy 4 --sample-sheet test_data/plate/sheet.csv --sites 240 --chromosomes 12 \
		--linked --depth 120 --amplicons --paralogs 0.05 --null-alleles 0.02 --stray-reads 0.1 \
		--fault AB07:parents=Amber,Dune --fault AB21:ploidy=6 --fault CD12:duplicate=CD11 \
		--fault CD30:mixed=AB30,0.25 --seed 6 \
		| python test_data/plate/as_dart.py test_data/plate

pictures: $(VENV)/.installed
	python docs/pictures/draw.py

reference: $(VENV)/.installed
	python docs/reference.py > docs/reference.md
