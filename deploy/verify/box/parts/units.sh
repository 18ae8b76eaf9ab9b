#!/bin/bash
# The package's two units under systemd, set up as docs/deployment.md says.

# shellcheck source=deploy/verify/box/part.sh
. "$(dirname "$0")/../part.sh"
need openssl
units=(signfleet signfleet-hub)
declare -A files=([signfleet]=/etc/signfleet/fleet.yaml [signfleet-hub]=/etc/signfleet/hub.yaml)

# shellcheck disable=SC2016 # signfleet fills these in.
mqtt='mqtt: {url: "mqtts://localhost:8883", tls: {ca_file: ca.pem, cert_file: client.pem, key_file: "${CREDENTIALS_DIRECTORY}/key"}}'

# write_inventory [SIGN_IN_YAML [MORE_HTTP_YAML]]
write_inventory() {
  put /etc/signfleet/fleet.yaml << END
$mqtt
http: {token: "\${HTTP_TOKEN}", ${2:-}}
hub: true
defaults: {protocol: medialed, address: 1, reply_timeout: 3s}
signs:
  lobby: {port: /dev/signs/lobby}
  ${1:-}
END
}

# write_hub_file [MORE_HTTP_YAML]
write_hub_file() {
  put /etc/signfleet/hub.yaml << END
$mqtt
http: {listen: "127.0.0.1:8081", token: "\${HTTP_TOKEN}", ${1:-}}
END
}

# certify NAME [OPTION...]: makes a key and a certificate for localhost in $work.
certify() {
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj "/CN=$1" -addext subjectAltName=DNS:localhost \
    -keyout "$work/$1.key" -out "$work/$1.pem" "${@:2}" 2> /dev/null
}

# The agent and the hub get in only with a certificate. The plain port is for this script.
start_broker() {
  local signed=(-CA "$work/ca.pem" -CAkey "$work/ca.key" -addext basicConstraints=CA:FALSE)
  certify ca
  certify broker "${signed[@]}"
  certify client "${signed[@]}"
  cat "$work"/broker.{pem,key} | put /etc/mosquitto/broker.pem
  put /etc/signfleet/ca.pem < "$work/ca.pem"
  put /etc/mosquitto/conf.d/box.conf << 'END'
allow_anonymous true
listener 1883 127.0.0.1
listener 8883 127.0.0.1
require_certificate true
cafile /etc/signfleet/ca.pem
certfile /etc/mosquitto/broker.pem
keyfile /etc/mosquitto/broker.pem
END
  guest systemctl enable --quiet --now mosquitto
}

the_manuals_first_three_commands_start_an_agent() {
  install_package new
  [ "$(property signfleet ActiveState)" = inactive ] || fail "installing the package started the agent"
  guest signfleet init --fleet /etc/signfleet/fleet.yaml > /dev/null
  guest systemctl enable --quiet --now signfleet
  eventually desk send lobby Hello
  guest systemctl stop signfleet
  [ "$(property signfleet Result)" = success ] || fail "the agent did not stop cleanly"
}

both_sign_in_with_a_key_and_secrets_that_only_root_can_read() {
  local unit
  start_broker
  put /etc/signfleet/client.pem < "$work/client.pem"
  put /etc/signfleet/client.key 600 < "$work/client.key"
  put /etc/signfleet/environment 600 <<< "HTTP_TOKEN=$token"
  put /etc/signfleet/hub-environment 600 <<< "HTTP_TOKEN=$token"
  for unit in "${units[@]}"; do
    put "/etc/systemd/system/$unit.service.d/key.conf" <<< $'[Service]\nLoadCredential=key:/etc/signfleet/client.key'
  done
  write_inventory
  write_hub_file
  guest systemctl daemon-reload
  guest systemctl enable --quiet --now "${units[@]}"
  eventually hub_says api/agents '.agents[0] | .name == "box" and .availability == "online"'
  token=wrong refuses 401 http "$agent_port" api/signs
}

an_adapter_that_comes_later_gets_its_name_from_the_udev_rule() {
  eventually lobby_is_down "no such device"
  install_udev_rule
  plug SIGN
  guest udevadm info /dev/signs/lobby | grep ID_MM_DEVICE_IGNORE=1 > /dev/null
  lobby_takes "Under systemd"
}

the_udev_rule_also_names_a_socket() {
  local socket
  plug OTHER
  socket=$(guest udevadm info --query property --property ID_PATH --value "$(by_id OTHER)")
  guest sed -i "s/YOUR_ID_PATH/$socket/" /etc/udev/rules.d/70-signfleet.rules
  guest sh -c 'udevadm control --reload && udevadm trigger --subsystem-match=tty'
  eventually guest test /dev/signs/till -ef "$(by_id OTHER)"
  unplug OTHER
}

both_are_confined() {
  local unit pid status expected
  for unit in "${units[@]}"; do
    pid=$(property "$unit" MainPID)
    status=$(guest cat "/proc/$pid/status")
    # Dynamic users have numbers from 61184.
    for expected in 'Uid:\s6\d{4}\s' 'CapBnd:\s0+$' 'NoNewPrivs:\s1' 'Seccomp:\s2'; do
      grep -qP "^$expected" <<< "$status" || fail "$unit lacks $expected: $status"
    done
    refuses "Read-only file system" guest nsenter --target "$pid" --mount touch /etc/signfleet/new
    [ "$(guest stat -Lc %a "/var/lib/$unit")" = 700 ] || fail "others can read the state of $unit"
  done
  refuses "No such file" guest nsenter --target "$(property signfleet-hub MainPID)" --mount ls "$(by_id SIGN)"

  # The agent's group may use this device, so only the unit stands in the way.
  guest sh -c 'chgrp dialout /dev/vcs && chmod 660 /dev/vcs'
  write_inventory 'screen: {port: /dev/vcs}'
  eventually agent_says api/signs/screen '.problem.cause | contains("allow the device in any sandbox")'
}

a_reload_applies_a_good_file_and_fails_on_a_bad_one() {
  local unit before port users='users: {added: {role: viewer, token_file: added.token}}'
  before=$(property signfleet MainPID && property signfleet-hub MainPID)
  for unit in "${units[@]}"; do
    guest_reading tee --append "${files[$unit]}" <<< 'misspelt: true' > /dev/null
    refuses "failed" guest systemctl reload "$unit"
    guest journalctl --unit "$unit" | grep misspelt > /dev/null
  done
  lobby_takes "After a bad file"

  put /etc/signfleet/added.token <<< the-token-of-a-new-user
  write_inventory 'added: {port: "virtual://added"}' "$users"
  write_hub_file "$users"
  guest systemctl reload "${units[@]}"
  eventually hub_says api/signs/added '.availability == "online"'
  for port in "$agent_port" "$hub_port"; do token=the-token-of-a-new-user eventually http "$port" api/signs; done

  # Both follow their own file without a signal. Only a token's file shows that the signal came.
  sleep 10
  put /etc/signfleet/added.token <<< the-token-after-a-reload
  sleep 10
  for port in "$agent_port" "$hub_port"; do token=the-token-after-a-reload refuses 401 http "$port" api/signs; done
  guest systemctl reload "${units[@]}"
  for port in "$agent_port" "$hub_port"; do token=the-token-after-a-reload eventually http "$port" api/signs; done
  [ "$(property signfleet MainPID && property signfleet-hub MainPID)" = "$before" ] || fail "a reload restarted a unit"
}

restarts_are() { [ "$(property signfleet NRestarts) $(property signfleet-hub NRestarts)" = "$1 $1" ]; }

a_lost_broker_and_adapter_do_not_trip_the_watchdog() {
  guest systemctl stop mosquitto
  unplug SIGN
  # The watchdog's 60 s, and time for a restart to be counted.
  sleep 75
  restarts_are 0 || fail "a unit was restarted"
  guest systemctl start mosquitto
  plug SIGN
  lobby_takes "Before the freeze"
}

the_watchdog_restarts_a_frozen_process() {
  local unit
  guest systemctl kill --signal STOP "${units[@]}"
  replace_sign
  pause=5 eventually restarts_are 1
  for unit in "${units[@]}"; do guest journalctl --unit "$unit" | grep "Watchdog timeout" > /dev/null; done
  eventually sign_shows "Before the freeze"
  eventually hub_says api/signs/lobby '.availability == "online"'
}

both_return_after_a_reboot() {
  shut_down
  boot
  eventually hub_says api/signs/lobby '.availability == "online"'
  lobby_takes "After a reboot"
  restarts_are 0 || fail "a unit failed at its first start"
}

a_purge_stops_both_and_removes_their_state() {
  guest dpkg --purge signfleet > "$work/apt.log" 2>&1
  if guest pgrep signfleet; then fail "a process outlived the package"; fi
  [ -z "$(guest find /var/lib -maxdepth 2 -name 'signfleet*')" ] || fail "the purge left state behind"
  guest test -e /etc/signfleet/fleet.yaml
}

pack
start_sign
boot
mount_share
run_checks \
  the_manuals_first_three_commands_start_an_agent \
  both_sign_in_with_a_key_and_secrets_that_only_root_can_read \
  an_adapter_that_comes_later_gets_its_name_from_the_udev_rule \
  lobby_survives_a_replug \
  the_udev_rule_also_names_a_socket \
  both_are_confined \
  a_reload_applies_a_good_file_and_fails_on_a_bad_one \
  a_lost_broker_and_adapter_do_not_trip_the_watchdog \
  the_watchdog_restarts_a_frozen_process \
  both_return_after_a_reboot \
  a_purge_stops_both_and_removes_their_state
