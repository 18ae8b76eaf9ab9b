#!/bin/bash
# Packs two binaries, runs an agent from the first package, upgrades to the second, and checks that the
# stored state is all there. A binary for another architecture runs under qemu-user, so naming one twice
# tests that build and its package. Signs are simulated by $SIGNFLEET_BIN. Run it as root, on Debian.
#
#   deploy/verify/package-upgrade.sh OLD_BINARY NEW_BINARY

old=$(realpath "${1:?name the binary to upgrade from}")
new=$(realpath "${2:?name the binary to upgrade to}")
# shellcheck source=deploy/verify/common.sh
. "$(dirname "$0")/common.sh"
find_binary
need binutils dpkg-dev jq

# dpkg works in a folder of its own, so that an agent installed on this machine is left alone.
system=$work/system
mkdir -p "$system/var/lib/dpkg"
program=()

# install_package BINARY REVISION
install_package() {
  local package arch
  package=$(DEB_REVISION=$2 deploy/debian/build.sh "$1" "$work")
  arch=$(dpkg-deb --field "$package" Architecture)
  PATH=$PATH:/usr/sbin:/sbin dpkg --root "$system" --log /dev/null \
    --force-{architecture,depends,not-root,script-chrootless} --install "$package" > "$work/dpkg.log" 2>&1
  cmp "$1" "$system/usr/bin/signfleet"
  program=("$system/usr/bin/signfleet")
  if [ "$arch" != "$(dpkg --print-architecture)" ]; then
    need qemu-user-static
    case $arch in
      arm64) program=(qemu-aarch64-static "${program[@]}") ;;
      armhf) program=(qemu-arm-static "${program[@]}") ;;
      amd64) program=(qemu-x86_64-static "${program[@]}") ;;
    esac
  fi
  echo "== installed $(basename "$package")"
}

export SIGNFLEET_FLEET=$system/etc/signfleet/fleet.yaml SIGNFLEET_STATE_DIR=$system/var/lib/private/signfleet
signfleet() { "${program[@]}" "$@"; }
# sign_state ID JQ_TEST
sign_state() { signfleet status --json | jq --exit-status ".signs.$1.state | $2"; }

start_agent() {
  "${program[@]}" run --agent edge-01 >> "$work/agent.log" 2>&1 &
  agent=$!
  eventually sign_state lobby .
}

stop_agent() {
  kill "$agent"
  wait "$agent"
}

port=$(free_port)
start_sign() {
  "$SIGNFLEET_BIN" simulate medialed --tcp "127.0.0.1:$port" > "$work/sign.log" 2>&1 < /dev/null &
  sign=$!
}

install_package "$old" 1
cat > "$SIGNFLEET_FLEET" << END
timezone: Europe/Rome
mqtt: {listen: "127.0.0.1:$(free_port)"}
http: {enabled: false}
signs:
  lobby: {protocol: medialed, port: "tcp://127.0.0.1:$port", address: 1, reply_timeout: 2s}
  window: {protocol: pe9441, port: "virtual://window", address: 1}
END
start_sign
start_agent
eventually signfleet send lobby "Before the upgrade"
signfleet send window "Stored in flash" > /dev/null
signfleet send lobby --name later '{"text": "Next century", "when": {"start_date": "2100-01-01"}}' > /dev/null
eventually sign_state window '.memory_writes == 1'
stop_agent

install_package "$new" 2
# A sign that has lost its memory can get the message only from the stored state.
kill "$sign"
wait "$sign" || true
start_sign
start_agent
eventually grep "Before the upgrade" "$work/sign.log"
eventually sign_state lobby '[.messages[].name] | sort == ["default", "later"]'
eventually sign_state window '.showing.text == "Stored in flash" and .memory_writes == 1'
signfleet send lobby "After the upgrade" | jq --exit-status '.status == "confirmed" and .persisted' > /dev/null
stop_agent
signfleet history --json | jq --exit-status '[.[].text] | contains(["Before the upgrade", "After the upgrade"])' > /dev/null
echo "The upgrade kept the messages, the wear count and the history."
