# Any image with Go, sh and mkdir will do; deploy/builder-image makes one without a registry.
ARG BUILDER=golang:1.26
FROM ${BUILDER} AS build
WORKDIR /src
COPY . .
ARG VERSION=dev
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=${VERSION}" -o /out/paxosd ./cmd/paxosd \
 && CGO_ENABLED=0 go run -trimpath ./deploy/notices >/out/NOTICES \
 && mkdir -p /out/volumes/data /out/volumes/secrets/cluster /out/volumes/secrets/client /out/volumes/secrets/reader

FROM scratch
COPY --from=build /out/paxosd /usr/bin/paxosd
COPY --from=build /src/LICENSE /out/NOTICES /usr/share/doc/paxosd/
# A new volume takes its owner from the directory that it is mounted on.
COPY --from=build --chown=65534:65534 /out/volumes/ /
# nobody, as in Prometheus's image, which can therefore read its token.
USER 65534:65534
ENV PAXOSD_LISTEN=0.0.0.0:7701 PAXOSD_DATA=/data
EXPOSE 7701
HEALTHCHECK --interval=5s --timeout=5s --start-period=30s CMD ["paxosd", "health"]
ENTRYPOINT ["paxosd"]
CMD ["serve"]
