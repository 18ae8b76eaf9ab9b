#!/bin/bash
# Builds a statically linked signfleet for amd64, arm64 or armhf (ARMv7), on Debian. Run it in the checkout.
#
#   deploy/build-static.sh --install-tools ARCH    adds the compiler, linker and standard library, if missing
#   deploy/build-static.sh ARCH OUTPUT             PROFILE names a Cargo profile; default release
#
# TARGET_SYSROOT names a folder with the target's standard library, where rustup does not provide it.
set -euo pipefail

usage() {
  echo "usage: $0 --install-tools ARCH, or $0 ARCH OUTPUT, where ARCH is amd64, arm64 or armhf" >&2
  exit 2
}

[ $# -eq 2 ] || usage
if [ "$1" = --install-tools ]; then arch=$2; else arch=$1; fi
case $arch in
  amd64) target=x86_64-unknown-linux-gnu system=x86_64-linux-gnu ;;
  arm64) target=aarch64-unknown-linux-gnu system=aarch64-linux-gnu ;;
  # Docker calls it arm.
  armhf | arm) target=armv7-unknown-linux-gnueabihf system=arm-linux-gnueabihf arch=armhf ;;
  *) usage ;;
esac
compiler=$system-gcc

if [ "$1" = --install-tools ]; then
  if ! command -v "$compiler" > /dev/null; then
    apt-get update
    apt-get install -y --no-install-recommends "gcc-${system/_/-}" "libc6-dev-$arch-cross"
  fi
  if [ "$arch" = armhf ] && ! command -v ld.lld > /dev/null; then
    apt-get update
    apt-get install -y --no-install-recommends lld
  fi
  [ -z "${TARGET_SYSROOT:-}" ] || exit 0
  [ -d "$("${RUSTC:-rustc}" --print target-libdir --target "$target")" ] || rustup target add "$target"
  exit
fi

profile=${PROFILE:-release}
variable=${target//-/_}
linking=()
# With GNU ld 2.40, a static armhf program that has more than 16 MiB of code crashes before `main`, so lld
# links it. The option -B tells the cross compiler which folder holds lld.
if [ "$arch" = armhf ]; then
  lld=$(command -v ld.lld) || { echo "lld is missing; run $0 --install-tools armhf" >&2; exit 1; }
  linking=(-C link-arg=-fuse-ld=lld -C "link-arg=-B$(dirname "$(realpath "$lld")")")
fi
# Packed relocations make the program over 1 MB smaller. A static one can start with them from glibc 2.36 on.
if [ "$arch" = amd64 ] && [ "$(dpkg --print-architecture)" = amd64 ] &&
  dpkg --compare-versions "$(getconf GNU_LIBC_VERSION | cut -d ' ' -f 2)" ge 2.36; then
  linking=(-C "link-arg=-Wl,-z,pack-relative-relocs")
fi
# With --target these flags spare the procedural macros, which cannot be static.
env "CC_$variable=$compiler" "CARGO_TARGET_${variable^^}_LINKER=$compiler" \
  RUSTFLAGS="-C target-feature=+crt-static${TARGET_SYSROOT:+ --sysroot $TARGET_SYSROOT}" \
  cargo rustc --locked --profile "$profile" --target "$target" --bin signfleet -- "${linking[@]}"
if [ "$profile" = dev ]; then profile=debug; fi
install -D "${CARGO_TARGET_DIR:-target}/$target/$profile/signfleet" "$2"
