#!/bin/bash
# Installs the committed tree in the three ways that `cargo install` offers, and tries each binary
# outside the checkout. The builds are debug ones, in one target folder.

# shellcheck source=deploy/verify/common.sh
. "$(dirname "$0")/common.sh"
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-target}")
export CARGO_TARGET_DIR

install_as() {
  cargo install --debug --locked --root "$work/$1" "${@:2}"
}

try() {
  local program=$work/$1/bin/signfleet agent
  mkdir "$work/$1/elsewhere"
  cd "$work/$1/elsewhere" || exit
  refuses "\`signfleet init\` writes a starter" "$program" run --state-dir state
  "$program" init
  printf 'mqtt: {listen: "127.0.0.1:%s"}\nhttp: {listen: "127.0.0.1:%s"}\n' "$(free_port)" "$(free_port)" >> fleet.yaml
  "$program" run --state-dir state > "$work/$1.log" 2>&1 &
  agent=$!
  eventually "$program" send lobby "Installed from $1"
  eventually grep "lobby | Installed from $1" "$work/$1.log"
  eventually "$program" health
  kill "$agent"
  wait "$agent"
  cd "$root" || exit
}

git clone --quiet . "$work/source"
install_as path --path "$work/source"
install_as git --git "file://$work/source" signfleet
cargo package --locked --no-verify --manifest-path "$work/source/Cargo.toml" --target-dir "$work/packed"
tar -xzf "$work"/packed/package/signfleet-*.crate -C "$work/packed"
install_as package --path "$work"/packed/signfleet-*
rm -rf "$work"/{source,packed}

for way in path git package; do try "$way"; done
echo "install: 3 passed, 0 failed"
