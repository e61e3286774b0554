# The builder needs only Go, a shell and CA certificates.
ARG GO_IMAGE=golang:1.26

# It runs on the build machine's CPU and cross-compiles.
FROM --platform=${BUILDPLATFORM:-linux} ${GO_IMAGE} AS build
ARG GOPROXY
WORKDIR /src
COPY . .
ARG TARGETARCH
ARG VERSION=devel
# Go's caches stay out of the layer, which would take longer to store than to build.
RUN GOCACHE=/tmp/cache GOMODCACHE=/tmp/modules; export GOCACHE GOMODCACHE; \
    CGO_ENABLED=0 GOOS=linux GOARCH=${TARGETARCH} go build -trimpath -buildvcs=false \
      -ldflags "-s -w -X github.com/dexor-adapter/dexor-adapter/internal/base/version.Release=${VERSION}" \
      -o /out/dexor-adapter ./cmd/dexor-adapter && \
    go clean -cache -modcache
# WORKDIR makes the directories without mkdir.
WORKDIR /writable/data
WORKDIR /writable/tmp

FROM scratch
ARG VERSION=devel
ARG REVISION=unknown
LABEL org.opencontainers.image.title="dexor-adapter" \
      org.opencontainers.image.description="Long-term storage for Prometheus" \
      org.opencontainers.image.licenses="Apache-2.0" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.revision="${REVISION}"
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/LICENSE /
# A fresh volume takes its owner from this directory.
COPY --from=build --chown=65532:65532 /writable/ /
COPY --from=build /out/dexor-adapter /bin/
USER 65532:65532
ENV PATH=/bin DEXOR_LISTEN_ADDRESS=:9201 DEXOR_HEALTH_ADDRESS=:9202
WORKDIR /
VOLUME /data
EXPOSE 9201
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD ["/bin/dexor-adapter", "healthcheck"]
ENTRYPOINT ["/bin/dexor-adapter"]
