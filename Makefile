export CGO_ENABLED := 0

LINTER_VERSION := v2.15.0
LINTER := $(shell go env GOPATH)/bin/golangci-lint-$(LINTER_VERSION)
# The packages that start goroutines.
RACY := ./client ./node ./internal/engine/asynclog ./internal/server/dev ./internal/server/httpapi ./internal/engine/peer ./internal/server ./internal/server/socket ./internal/storage/store ./internal/engine/transfer
# For code that takes far longer to compile than it will run.
QUICKLY := -N -l -dwarf=false
SEEDS := 20000
FUZZTIME := 20s

.PHONY: help build test test-all test-hosts test-ec2 test-compose2 interop lint scripts race fuzz sim explore model mutants guards mutation api jepsen bench bench-check dist

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  %-14s %s\n", $$1, $$2 }' Makefile

build: ## Build bin/paxosd
	go build -o bin/paxosd ./cmd/paxosd

test: ## Run the quick tests, which need only Go
	go test ./...

test-all: ## Also those that are slow, or need Docker, Chromium, nginx, Prometheus, git or root
	PAXOSD_TEST_ALL=1 go test -timeout 20m ./...

test-hosts: ## Run the playbooks and the .deb on containers with systemd (minutes)
	PAXOSD_TEST_ALL=1 go test ./deploy -timeout 30m -run 'Playbook|Deb|Systemd' -hosts

test-ec2: ## Run the EC2 playbooks against a mock, in a container with no network (minutes)
	PAXOSD_TEST_ALL=1 go test ./deploy -timeout 30m -run EC2 -ec2

test-compose2: ## Run the Compose test with Debian 13's Compose 2
	PAXOSD_TEST_ALL=1 go test ./deploy -run Compose -compose2

interop: export GOFLAGS := $(shell go env GOFLAGS) '-gcflags=k8s.io/...=$(QUICKLY)' '-gcflags=sigs.k8s.io/kustomize/...=$(QUICKLY)'
interop: $(LINTER) ## Lint and test the Kubernetes manifests and a generated client; needs Docker and root
	go -C interop generate ./...
	PAXOSD_TEST_ALL=1 go -C interop test -vet=off ./...
	cd interop && $(LINTER) run ./...

lint: $(LINTER) ## Run gofmt, go vet and golangci-lint
	@unformatted=$$(gofmt -l .); [ -z "$$unformatted" ] || { echo "run gofmt -w on: $$unformatted"; exit 1; }
	go vet ./...
	$(LINTER) run ./...

# -count=1, because a test reads the manual, and Go's test cache does not see changes outside the module.
bench-check: export GOFLAGS := $(shell go env GOFLAGS) '-gcflags=all=$(QUICKLY)'
bench-check: $(LINTER) ## Build, lint and test the benchmark, without measuring
	go -C bench test -vet=off -count=1 ./...
	cd bench && $(LINTER) run ./...

scripts: ## Lint the shell, JavaScript, Python and Ansible
	shellcheck $$(git grep -lE '^#!(/bin/|/usr/bin/env ba)sh$$')
	tsc -p internal/server/ui
	pyflakes3 ansible deploy examples jepsen
	mypy --strict --cache-dir=/dev/null examples/orders/orders.py jepsen/examples/paxos.py
	ansible/check

$(LINTER):
	dir=$$(mktemp -d) && GOBIN=$$dir go install -ldflags=-w '-gcflags=github.com/...=$(QUICKLY)' \
		github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION) \
		&& mkdir -p $(@D) && mv $$dir/golangci-lint $@ && rmdir $$dir

race: ## Run the concurrent packages' tests under the race detector
	CGO_ENABLED=1 PAXOSD_TEST_ALL=1 go test -race -vet=off -gcflags=all=-dwarf=false '-gcflags=github.com/...=-l -dwarf=false' $(RACY)

fuzz: ## Run each fuzz target for FUZZTIME
	@grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z]*' . | while IFS=': ' read -r file _ name; do \
		go test -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZTIME) "$$(dirname "$$file")" || exit 1; done

sim: ## Run SEEDS seeds of the simulator
	go run ./cmd/paxosd sim --seeds $(SEEDS)

explore: ## Visit every interleaving of a small cluster (minutes, and gigabytes)
	go run ./internal/verify/cmd/explore

model: ## Check the model in spec/ with spin; SIZES=quick takes a minute or two
	spec/check $(SIZES)

# Each mutant recompiles every package above its edit. Without inlining, that takes a third less time.
mutants guards: export GOFLAGS := $(shell go env GOFLAGS) '-gcflags=paxosd/...=-l -dwarf=false'
mutants: ## Show that the simulator and the explorer catch each planted bug
	go run ./internal/verify/cmd/mutants check

guards: ## Show that the tests fail when a guard against a known failure is taken away
	go run ./internal/verify/cmd/mutants guards

mutation: ## Make every small change to the core packages, and list those that no test notices (slow)
	go run ./internal/verify/cmd/mutants score

api: ## Check that the exported Go API is compatible with the last release's
	.ci/api

jepsen: ## Run the default Jepsen test on Docker
	cd jepsen && lein run test

bench: ## Compare with etcd, hashicorp/raft and NATS JetStream
	go -C bench run .

dist: ## Build the release archives and the .deb in dist/
	deploy/dist
