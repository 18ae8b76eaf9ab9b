#!/bin/bash
# Runs what we ship on a whole Debian machine: a guest of qemu, in software emulation and with no network card, whose
# emulated FTDI adapter is wired to a simulated sign. Run it as root, on Debian 12 for amd64.
#
#   deploy/verify/box.sh [PART...]    units, upgrade, power-cuts, image, compose or kubernetes; by default all
#
# It installs what it needs. For `compose` and `kubernetes` that takes micromamba.
# It also builds what it needs, and keeps that in target/box. To spare the builds, name ready files:
#
#   SIGNFLEET_IMAGE         the image, as `docker save signfleet` writes it
#   SIGNFLEET_BIN           the binary for the package and the simulated signs; by default the image's
#   SIGNFLEET_BIN_ae94a27   the binary of the first release
#   SIGNFLEET_BIN_4710d57   the binary of the second

# shellcheck source=deploy/verify/common.sh
. "$(dirname "$0")/common.sh"

parts=("$@")
[ $# -gt 0 ] || parts=(units upgrade power-cuts image compose kubernetes)
[ "$EUID" -eq 0 ] || fail "run this as root, which making the guest's disk needs"
for part in "${parts[@]}"; do
  [ -x "deploy/verify/box/parts/$part.sh" ] || fail "there is no part \`$part\`; the head of $0 lists them"
  if [[ $part == compose || $part == kubernetes ]]; then
    command -v micromamba > /dev/null || fail "\`$part\` needs micromamba on PATH, to install programs from conda-forge"
  fi
done

for part in "${parts[@]}"; do
  started=$SECONDS
  echo "==== $part"
  "deploy/verify/box/parts/$part.sh"
  echo "==== $part passed in $((SECONDS - started)) s"
done
echo "box: ${#parts[@]} passed, 0 failed"
