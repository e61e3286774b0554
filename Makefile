VERSION     ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
REVISION    ?= $(shell git rev-parse HEAD 2>/dev/null || echo unknown)
PLATFORMS   ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
DIST        ?= dist
BUILD_FLAGS ?= -trimpath
FUZZ_TIME   ?= 5m

export CGO_ENABLED = 0
BUILD = go build $(BUILD_FLAGS) -ldflags "-s -w -X github.com/dexor-adapter/dexor-adapter/internal/base/version.Release=$(VERSION)"
# Their peers take about ten minutes each to build.
SCALE_TESTS = SeaweedFS|Thanos

.PHONY: build test lint race arm64 compat e2e e2e-scale fuzz image dist clean

build:
	$(BUILD) -o bin/dexor-adapter ./cmd/dexor-adapter

test:
	go test ./...

lint:
	go -C tools/lint build -o ../../bin/ github.com/golangci/golangci-lint/v2/cmd/golangci-lint
	bin/golangci-lint run

race:
	CGO_ENABLED=1 go test -race -run 'TestModel|TestConcurrent|TestDeleteDuring|TestBackground' ./internal/store

arm64:
	GOARCH=arm64 go test -exec qemu-aarch64 ./codec/golden

compat:
	go test -tags e2e -count=1 -timeout 20m -v -run '^TestCompat' ./e2e

e2e:
	go test -tags e2e -count=1 -timeout 40m -v -skip '$(SCALE_TESTS)|^TestCompat' ./e2e

e2e-scale:
	go test -tags e2e -count=1 -timeout 60m -v -run '$(SCALE_TESTS)' ./e2e

fuzz:
	grep -r --exclude-dir=bin --include='*_test.go' -o '^func Fuzz[A-Za-z]*' . | while IFS=: read -r file name; do \
		go test -run '^$$' -fuzz "^$${name#func }$$" -fuzztime $(FUZZ_TIME) -fuzzminimizetime 10x "$$(dirname "$$file")" || exit 1; \
	done

image:
	docker build --build-arg VERSION=$(VERSION) --build-arg REVISION=$(REVISION) -t dexor-adapter .

dist:
	set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; name=dexor-adapter-$(VERSION).$$os-$$arch; \
		GOOS=$$os GOARCH=$$arch $(BUILD) -o $(DIST)/$$name/dexor-adapter ./cmd/dexor-adapter; \
		cp -R LICENSE README.md config.example.yml deploy docs $(DIST)/$$name; \
		tar -C $(DIST) -czf $(DIST)/$$name.tar.gz $$name; \
		rm -r $(DIST)/$$name; \
	done
	cd $(DIST) && $(if $(shell command -v sha256sum),sha256sum,shasum -a 256) *.tar.gz > sha256sums.txt

clean:
	rm -rf bin dist
