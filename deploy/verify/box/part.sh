# shellcheck shell=bash
# What every part begins with: a guest that is ready to boot, a simulated sign, and ways to ask how things stand.

# shellcheck source=deploy/verify/common.sh
. "$(dirname "${BASH_SOURCE[0]}")/../common.sh"
patience=600
pause=0.5
share=$work/share
mkdir "$share"

# shellcheck source=deploy/verify/box/cache.sh
. deploy/verify/box/cache.sh
# shellcheck source=deploy/verify/box/root.sh
. deploy/verify/box/root.sh
# shellcheck source=deploy/verify/box/programs.sh
. deploy/verify/box/programs.sh
need curl git jq python3
find_binary_or_take_the_images
# shellcheck source=deploy/verify/box/guest.sh
. deploy/verify/box/guest.sh

token=a-token-for-the-checks

# run_checks FUNCTION...
run_checks() {
  local check
  for check; do
    echo "== ${check//_/ } (at $SECONDS s)"
    "$check"
  done
}

# The sign behind the adapter SIGN. It starts with an empty memory.
start_sign() {
  "$SIGNFLEET_BIN" simulate medialed --tcp "127.0.0.1:$sign_port" > "$work/sign.log" 2>&1 < /dev/null &
  sign=$!
}

# After this, whatever the sign shows has been sent to it anew.
replace_sign() {
  kill "$sign"
  wait "$sign" || true
  start_sign
}

sign_shows() { grep -F "$1" "$work/sign.log"; }

# holds JQ_TEST: the JSON on standard input must pass the test, and is printed if it does not.
holds() {
  local json
  json=$(cat)
  [ -n "$json" ] && jq --exit-status "$1" <<< "$json" > /dev/null && return
  echo "expected $1 of: $json" >&2
  return 1
}

# http PORT PATH [CURL_OPTION...]
http() {
  curl --disable --noproxy '*' --silent --show-error --fail-with-body --max-time 150 --oauth2-bearer "$token" \
    "http://127.0.0.1:$1/$2" "${@:3}"
}
# agent_says PATH JQ_TEST, and the same for the hub
agent_says() { http "$agent_port" "$1" | holds "$2"; }
hub_says() { http "$hub_port" "$1" | holds "$2"; }

# desk COMMAND...: signfleet on this machine, as a client of the guest's broker.
echo "mqtt: {url: 'mqtt://127.0.0.1:$broker_port'}" > "$work/desk.yaml"
desk() { SIGNFLEET_FLEET=$work/desk.yaml "$SIGNFLEET_BIN" "$@"; }
status_says() { desk status --json | holds "$1"; }

lobby_is_online() { status_says '.signs.lobby.availability == "online"'; }

# lobby_is_down CAUSE: the box is on the broker, and reports this of the sign's line.
lobby_is_down() {
  status_says ".agents[].availability == \"online\" and .signs.lobby.availability == \"offline\"
    and any(.agents[].state.lines[]; .signs == [\"lobby\"] and (.error // \"\" | contains(\"$1\")))"
}

# lobby_takes TEXT: a message goes from the broker through the adapter to the sign, and the sign's reply comes back.
lobby_takes() {
  eventually lobby_is_online
  desk send lobby "$1" | holds '.status == "confirmed" and .persisted'
  eventually sign_shows "$1"
}

# Another adapter takes the number of the sign's, which returns as ttyUSB1. The other must not be written to.
lobby_survives_a_replug() {
  unplug SIGN
  eventually lobby_is_down "no such device"
  plug OTHER
  plug SIGN
  [ "$(guest realpath "$(by_id SIGN)")" = /dev/ttyUSB1 ] || fail "the adapter did not get another number"
  lobby_takes "Under another number"
  [ ! -s "$work/other" ] || fail "the agent wrote to the other adapter"
  unplug OTHER
}

install_udev_rule() {
  sed s/YOUR_SERIAL_NUMBER/SIGN/ deploy/udev/70-signfleet.rules | put /etc/udev/rules.d/70-signfleet.rules
  guest sh -c 'udevadm control --reload && udevadm trigger --subsystem-match=tty'
}

start_open_broker() {
  put /etc/mosquitto/conf.d/box.conf <<< $'listener 1883\nallow_anonymous true\npersistence false'
  guest systemctl enable --quiet --now mosquitto
}

# install_package NAME: installs /mnt/NAME.deb.
install_package() {
  guest env DEBIAN_FRONTEND=noninteractive apt-get install --yes --allow-downgrades "/mnt/$1.deb" > "$work/apt.log" 2>&1
}

# property UNIT NAME
property() { guest systemctl show --value --property "$2" "$1"; }
