# docs/development.md describes the targets.

PREFIX ?= /usr/local
DESTDIR ?=
VERSION ?= $(shell packaging/version)

# sudo leaves Go's usual home out of PATH.
export PATH := $(PATH):/usr/local/go/bin
# Binaries, packages, tests and linters use the same settings, and so share
# one build cache.
export CGO_ENABLED := 0
export GOFLAGS := $(sort $(GOFLAGS) -trimpath -buildvcs=false)

SOURCES := go.mod go.sum $(shell find client cmd internal -type f)
TEST_PACKAGES ?= ./...
TEST_FLAGS ?=

# Tools are pinned here and built outside go.mod, once for each user.
TOOLS := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/rel-tools
GOLANGCI_LINT := $(TOOLS)/github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0/golangci-lint
GOTESTSUM := $(TOOLS)/gotest.tools/gotestsum@v1.13.0/gotestsum

SCRIPTS := .ci/run internal/testkit/testhost/install-packages \
	$(addprefix packaging/,build build-deb files install version deb/postinst deb/prerm deb/postrm)

.PHONY: bench build deb install uninstall demo test test-deb test-deb-next test-packages test-vm lint chaos clean

build:
	packaging/build $(VERSION) bin

# After `make build`, `sudo make install` compiles nothing.
bin/reld: $(SOURCES)
	packaging/build $(VERSION) bin

install: bin/reld
	PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' packaging/install add bin

uninstall:
	PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' packaging/install remove

deb:
	rm -f dist/rel_*.deb
	packaging/build-deb $(VERSION) amd64 xz dist/rel_$(VERSION)_amd64.deb
	packaging/build-deb $(VERSION) arm64 xz dist/rel_$(VERSION)_arm64.deb

demo:
	go run ./contrib/demo

# Packages for the test hosts: this machine's architecture, not compressed.
test-deb:
	packaging/build-deb $(VERSION) $$(dpkg --print-architecture) none .cache/rel.deb

test-deb-next:
	packaging/build-deb $(VERSION)+next $$(dpkg --print-architecture) none .cache/rel-next.deb

SEED ?= 1
FAULTS ?= 300
CLUSTERS ?= 1

chaos: test-packages test-deb
	REL_DEB=$(CURDIR)/.cache/rel.deb go test -v -count=1 -timeout=0 -artifacts -outputdir=$(CURDIR)/.cache \
		./test/chaos -mutant -seed=$(SEED) -faults=$(FAULTS) -clusters=$(CLUSTERS)

test-packages:
	@internal/testkit/testhost/install-packages

# Only root can use the package, and only where dpkg can build it.
ifeq ($(shell [ "$$(id -u)" = 0 ] && command -v dpkg-deb >/dev/null && echo yes),yes)
test: test-deb
test: export REL_DEB := $(CURDIR)/.cache/rel.deb
endif

# Two packages at a time: many tests boot several hosts. Four tests at a time in
# each, as they mostly wait. Go cannot see that a result depends on the .deb, so
# -count=1 turns its cache of results off.
test: test-packages $(GOTESTSUM)
	$(GOTESTSUM) --format=pkgname --format-icons=text --format-hide-empty-pkg -- \
		-p=2 -parallel=4 -count=1 -timeout=40m $(TEST_FLAGS) $(TEST_PACKAGES)

test-vm: test-packages test-deb
	REL_DEB=$(CURDIR)/.cache/rel.deb go test -tags=vm -v -count=1 -timeout=30m ./test/vm

# ROWS names benchmarks of test/bench, without their prefix.
ROWS ?= .*
BENCH_FLAGS ?=
bench: test-packages test-deb
	REL_DEB=$(CURDIR)/.cache/rel.deb go test ./test/bench -run='^$$' -benchtime=1x -timeout=2h \
		-bench="^Benchmark($$(echo '$(strip $(ROWS))' | tr ' ,' '||'))$$" $(BENCH_FLAGS)
	go run ./test/bench/report

lint: $(GOLANGCI_LINT)
	go mod tidy -diff
	go vet -tags=vm,classic ./...
	$(GOLANGCI_LINT) run
	shellcheck --external-sources $(SCRIPTS) packaging/completions/*.bash

$(GOLANGCI_LINT) $(GOTESTSUM):
	env -u CGO_ENABLED -u GOFLAGS GOBIN=$(@D) go install $(@D:$(TOOLS)/%=%)

clean:
	rm -rf bin dist .cache
