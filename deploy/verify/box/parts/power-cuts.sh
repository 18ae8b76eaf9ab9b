#!/bin/bash
# Cuts the guest's power under a stream of requests, and finds all that the agent and the hub have acknowledged. A cut
# loses the page cache and every write that the disk has not been told to flush. CUTS sets how many; by default 30.

# shellcheck source=deploy/verify/box/part.sh
. "$(dirname "$0")/../part.sh"
need mosquitto-clients python3
cuts=${CUTS:-30}

stream() {
  python3 deploy/verify/box/stream.py --ledger "$work/ledger" --token "$token" \
    --ports "$broker_port" "$agent_port" "$hub_port" "$@"
}

# The broker is the agent's own, which keeps nothing and so cannot deliver a lost request again.
both_start_with_new_stores() {
  install_package new
  put /etc/signfleet/fleet.yaml << END
http: {token: $token}
hub: true
defaults: {protocol: ncomm}
signs:
  lobby: {protocol: medialed, port: $(by_id SIGN), address: 1, reply_timeout: 3s}
  direct-1: {port: "virtual://direct-1"}
  direct-2: {port: "virtual://direct-2"}
  direct-3: {port: "virtual://direct-3"}
  steered-1: {port: "virtual://steered-1"}
  steered-2: {port: "virtual://steered-2", groups: [steered]}
  steered-3: {port: "virtual://steered-3", groups: [steered]}
END
  put /etc/signfleet/hub.yaml << END
mqtt: {url: "mqtt://127.0.0.1:1883"}
http: {listen: "127.0.0.1:8081", token: $token}
END
  plug SIGN
  guest systemctl enable --quiet signfleet signfleet-hub
  guest sync
  guest systemctl start signfleet signfleet-hub
  lobby_takes "Before the cuts"
  wait_for_both
}

wait_for_both() {
  eventually hub_says api/signs '[.signs[] | select(.id != "lobby") | .availability] == [range(6) | "online"]'
}

# The sign loses its power too.
cut_and_boot() {
  # The shell would report each process that is killed.
  {
    stream --kill "$qemu" "$disk" 2> "$work/stream.log"
    wait "$qemu" "$disk" "$link" || true
  } 2> /dev/null
  replace_sign
  boot
  wait_for_both
}

nothing_acknowledged_is_lost() {
  local cut
  for ((cut = 1; cut <= cuts; cut++)); do
    cut_and_boot
    stream
    [ "$(http "$hub_port" metrics | grep -c '^signfleet_store_healthy.* 1$')" = 2 ] || fail "a store reports an error"
    eventually sign_shows "Before the cuts"
    echo "cut $cut, at $SECONDS s: $(jq --raw-output '.acks | "\(.agent) acks of the agent and \(.hub) of the hub"' "$work/ledger") so far"
  done
}

both_must_have_lost_something() {
  local losses keeper
  cut_and_boot
  if losses=$(stream 2>&1); then fail "nothing was lost, so this check proves nothing"; fi
  for keeper in agent hub "audit log"; do
    grep -q "the $keeper lost" <<< "$losses" || fail "the $keeper lost nothing, so this check proves nothing of it: $losses"
    echo "As expected, the $keeper lost $(grep -c "the $keeper lost" <<< "$losses")."
  done
}

the_check_fails_on_a_disk_that_ignores_flushes() {
  shut_down
  disk_ignores_flushes=true boot
  wait_for_both
  both_must_have_lost_something
}

# The filter makes these calls do nothing, and report success.
the_check_fails_when_signfleet_does_not_sync() {
  local unit
  for unit in signfleet signfleet-hub; do
    put "/run/systemd/system/$unit.service.d/no-sync.conf" <<< $'[Service]\nSystemCallFilter=~fsync:0 fdatasync:0'
  done
  guest systemctl daemon-reload
  guest systemctl restart signfleet signfleet-hub
  wait_for_both
  both_must_have_lost_something
}

pack
start_sign
boot
mount_share
run_checks \
  both_start_with_new_stores \
  nothing_acknowledged_is_lost \
  the_check_fails_on_a_disk_that_ignores_flushes \
  the_check_fails_when_signfleet_does_not_sync
