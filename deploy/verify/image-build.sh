#!/bin/bash
# Builds the Dockerfile as the image signfleet:ARCH with buildah, needing neither a daemon nor a
# registry: this machine's toolchain stands in for the `rust` image. Run it as root, on Debian.
#
#   deploy/verify/image-build.sh amd64|arm64
#
# RUSTC names a compiler that has the target's standard library, and PROFILE a Cargo profile.
# Images and the build's cache stay in target/image.

# shellcheck source=deploy/verify/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=deploy/verify/storage.sh
. deploy/verify/storage.sh

arch=${1:?name an architecture: amd64 or arm64}
deploy/build-static.sh --install-tools "$arch"
cargo fetch --locked

# The builder holds only links and certificates. The tools are mounted, since vfs copies each layer whole.
sysroot=$("${RUSTC:-rustc}" --print sysroot)
cargo=$(rustup which cargo 2> /dev/null || command -v cargo)
registry=${CARGO_HOME:-$HOME/.cargo}/registry
mounts=(-v "$cargo:/cargo/bin/cargo:ro" -v "$registry/index:/cargo/registry/index:ro" -v "$registry/cache:/cargo/registry/cache:ro")
for folder in /usr/{bin,include,lib,lib64,libexec,*-linux-gnu} /etc/alternatives "${sysroot#/usr}"; do
  if [ -d "$folder" ]; then mounts+=(-v "$folder:$folder:ro"); fi
done
mkdir -p "$work"/builder/{etc/ssl/certs,tmp}
for link in bin lib lib64; do ln -s "usr/$link" "$work/builder/$link"; done
cat /usr/share/ca-certificates/mozilla/*.crt > "$work/builder/etc/ssl/certs/ca-certificates.crt"
builder=$(buildah from scratch)
buildah copy --quiet "$builder" "$work/builder" /
buildah config --env PATH=/cargo/bin:/usr/bin --env CARGO_HOME=/cargo --env CARGO_NET_OFFLINE=true \
  --env "RUSTC=$sysroot/bin/rustc" --env "CARGO_BUILD_JOBS=${CARGO_BUILD_JOBS:-$(nproc)}" \
  --env CARGO_PROFILE_DEV_DEBUG=false --env CARGO_PROFILE_DEV_STRIP=true --env CARGO_INCREMENTAL=0 "$builder"
buildah commit --quiet --rm "$builder" signfleet-builder

# The OCI format has no HEALTHCHECK, and buildah 1.28 does not set BUILDPLATFORM for a FROM line.
buildah bud --format docker --pull-never --platform "linux/$arch" "${mounts[@]}" --tag "signfleet:$arch" \
  --build-arg "BUILDPLATFORM=linux/$(dpkg --print-architecture)" \
  --build-arg BUILDER=localhost/signfleet-builder --build-arg "PROFILE=${PROFILE:-release}" .
