#!/bin/bash
# Cross-compiles signfleet for ARM where rustup cannot add a target. It uses Debian's own compiler, and
# unpacks Debian's standard library for ARM into target/debian-std. Run it as root, on Debian 12.
#
#   deploy/verify/arm-build.sh arm64|armhf OUTPUT     PROFILE names a Cargo profile; default release
#   deploy/verify/arm-build.sh arm64|armhf            only installs the tools

# shellcheck source=deploy/verify/common.sh
. "$(dirname "$0")/common.sh"

arch=${1:?name an architecture: arm64 or armhf}
need rustc-web
version=$(dpkg-query -Wf '${Version}' rustc-web)
unpacked=$(realpath -m "${CARGO_TARGET_DIR:-target}/debian-std/$arch-$version")

# With package lists of its own, so that this machine gains no foreign architecture.
if [ ! -d "$unpacked" ]; then
  mkdir -p "$work"/{lists/partial,cache} "$(dirname "$unpacked")"
  foreign=(-qq -o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o "Dir::State::Lists=$work/lists"
    -o "Dir::Cache=$work/cache" -o Dir::State::status=/dev/null -o APT::Sandbox::User=root)
  apt-get "${foreign[@]}" update
  (cd "$work" && apt-get "${foreign[@]}" download "libstd-rust-web-dev=$version")
  dpkg-deb --extract "$work"/libstd-rust-web-dev_*.deb "$work/std"
  mv "$work/std" "$unpacked"
fi

export RUSTC=/usr/bin/rustc TARGET_SYSROOT=$unpacked/usr
deploy/build-static.sh --install-tools "$arch"
[ $# -eq 1 ] || deploy/build-static.sh "$arch" "$2"
