#!/bin/bash
# Builds a statically linked signfleet for either architecture, on Debian. Run it in the checkout.
#
#   deploy/build-static.sh --install-tools amd64|arm64    adds the compiler and library, if missing
#   deploy/build-static.sh amd64|arm64 OUTPUT             PROFILE names a Cargo profile; default dist
set -euo pipefail

usage() {
  echo "usage: $0 --install-tools amd64|arm64, or $0 amd64|arm64 OUTPUT" >&2
  exit 2
}

[ $# -eq 2 ] || usage
if [ "$1" = --install-tools ]; then arch=$2; else arch=$1; fi
case $arch in
  amd64) cpu=x86_64 ;;
  arm64) cpu=aarch64 ;;
  *) usage ;;
esac
target=$cpu-unknown-linux-gnu
compiler=$cpu-linux-gnu-gcc

if [ "$1" = --install-tools ]; then
  if ! command -v "$compiler" > /dev/null; then
    apt-get update
    apt-get install -y --no-install-recommends "gcc-${cpu/_/-}-linux-gnu" "libc6-dev-$arch-cross"
  fi
  [ -d "$("${RUSTC:-rustc}" --print target-libdir --target "$target")" ] || rustup target add "$target"
  exit
fi

profile=${PROFILE:-dist}
variable=${target//-/_}
# With --target these flags spare the procedural macros, which cannot be static.
env "CC_$variable=$compiler" "CARGO_TARGET_${variable^^}_LINKER=$compiler" \
  RUSTFLAGS="-C target-feature=+crt-static" \
  cargo build --locked --profile "$profile" --target "$target" --bin signfleet
if [ "$profile" = dev ]; then profile=debug; fi
install -D "${CARGO_TARGET_DIR:-target}/$target/$profile/signfleet" "$2"
