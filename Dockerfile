# A static signfleet in an otherwise empty image. The build stage runs on the building machine's own
# architecture and cross-compiles, so neither platform needs emulation:
#
#   docker buildx build --platform linux/amd64,linux/arm64 -t signfleet .

ARG BUILDER=rust:1.95-bookworm

FROM --platform=$BUILDPLATFORM $BUILDER AS build
ARG TARGETARCH
ARG PROFILE=release
WORKDIR /src
COPY deploy/build-static.sh deploy/
RUN deploy/build-static.sh --install-tools "$TARGETARCH"
COPY . .
# Cargo goes by modification times, which COPY keeps, so the cache could pass for newer than the source.
RUN --mount=type=cache,target=/usr/local/cargo/registry,sharing=locked \
    --mount=type=cache,target=/src/target,sharing=locked \
    touch src/*.rs && deploy/build-static.sh "$TARGETARCH" /out/usr/bin/signfleet
# `files` and `dns` are built into a static glibc. Any other source of names is a library to load.
RUN mkdir -p /out/etc/signfleet /state \
    && install -D -m 644 /etc/ssl/certs/ca-certificates.crt /out/etc/ssl/certs/ca-certificates.crt \
    && install -D -m 644 -t /out/usr/share/doc/signfleet LICENSE-APACHE LICENSE-MIT \
    && printf 'passwd: files\ngroup: files\nhosts: files dns\n' > /out/etc/nsswitch.conf \
    && echo 'signfleet:x:65532:65532::/var/lib/signfleet:/sbin/nologin' > /out/etc/passwd \
    && echo 'signfleet:x:65532:' > /out/etc/group

FROM scratch
LABEL org.opencontainers.image.title="signfleet" \
      org.opencontainers.image.description="Puts serial and networked LED signs on MQTT" \
      org.opencontainers.image.licenses="MIT OR Apache-2.0"
COPY --from=build /out/ /
COPY --from=build --chown=65532:65532 /state /var/lib/signfleet
ENV PATH=/usr/bin \
    SIGNFLEET_FLEET=/etc/signfleet/fleet.yaml \
    SIGNFLEET_STATE_DIR=/var/lib/signfleet
USER 65532:65532
# SQLite keeps temporary files in the working folder when there is no /tmp.
WORKDIR /var/lib/signfleet
VOLUME /var/lib/signfleet
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=15s CMD ["/usr/bin/signfleet", "health"]
ENTRYPOINT ["/usr/bin/signfleet"]
CMD ["run"]
