#!/bin/bash
# Upgrades each earlier release's package under systemd with its state, and goes back, as docs/upgrading.md says.

# shellcheck source=deploy/verify/box/part.sh
. "$(dirname "$0")/../part.sh"
first=ae94a27
second=4710d57

# state_of SIGN JQ_TEST
state_of() { status_says ".signs.$1.state | $2"; }

# runs_version VERSION
runs_version() { status_says ".agents.box | .availability == \"online\" and .state.version == \"$1\""; }

# start_release COMMIT [MORE_YAML]: a new installation, which gets messages and spends some of a sign's wear budget.
start_release() {
  # The broker forgets the session of the installation before.
  guest systemctl restart mosquitto
  install_package "$1"
  put /etc/signfleet/fleet.yaml << END
mqtt: {url: "mqtt://127.0.0.1:1883"}
${2:-}
signs:
  lobby: {protocol: medialed, port: $(by_id SIGN), address: 1, reply_timeout: 3s}
  window: {protocol: pe9441, port: "virtual://window", address: 1}
  till: {protocol: ncomm, port: "virtual://till"}
END
  guest systemctl enable --quiet --now signfleet
  eventually runs_version 0.1.0
  lobby_takes "Sent to $1"
  desk send lobby --name later --start-date 2100-01-01 "Next century" | holds .persisted
  # Twice, since an agent that had lost the count would write the message again, and so come to one.
  desk send window "Replaced in flash" | holds .persisted
  eventually state_of window '.memory_writes == 1'
  desk send window "Stored in flash" | holds .persisted
  eventually state_of window '.memory_writes == 2'
}

# upgrade_from COMMIT: installing the package must restart the agent. A new sign can get its message only from the store.
upgrade_from() {
  local version
  version=$(dpkg-deb --field "$share/new.deb" Version | tr '~' -)
  install_package new
  eventually runs_version "$version"
  unplug SIGN
  replace_sign
  plug SIGN
  eventually sign_shows "Sent to $1"
  state_of lobby '[.messages[].name] | sort == ["default", "later"]'
  state_of window '.showing.text == "Stored in flash" and .memory_writes == 2'
  lobby_takes "After $1"
  guest signfleet history --state-dir /var/lib/signfleet --json | holds "[.[].text] | contains([\"Sent to $1\", \"After $1\"])"
  status_says '.agents.box.state.store_error == null'
  [ "$(property signfleet NRestarts)" = 0 ] || fail "the agent failed after the upgrade"
}

the_first_release_is_upgraded() {
  start_release $first
  guest systemctl stop signfleet
  guest tar -C /var/lib/signfleet -czf before-upgrade.tar.gz .
  guest systemctl start signfleet
  upgrade_from $first
}

going_back_takes_the_copy_of_the_state() {
  guest systemctl stop signfleet
  install_package $first
  refuses "failed" guest systemctl start signfleet
  guest journalctl --unit signfleet | grep "it is in format" > /dev/null
  guest systemctl stop signfleet
  guest sh -c 'rm /var/lib/signfleet/* && tar -C /var/lib/signfleet -xzf before-upgrade.tar.gz'
  replace_sign
  guest systemctl start signfleet
  eventually runs_version 0.1.0
  eventually sign_shows "Sent to $first"
  guest dpkg --purge signfleet > "$work/apt.log" 2>&1
}

the_second_release_is_upgraded_with_its_hub() {
  start_release $second 'hub: true'
  put /etc/signfleet/hub.yaml << END
mqtt: {url: "mqtt://127.0.0.1:1883"}
http: {listen: "127.0.0.1:8081", token: $token}
END
  guest systemctl enable --quiet --now signfleet-hub
  eventually hub_says api/signs/till '.availability == "online"'
  http "$hub_port" api/signs/till/set/offer --data "From the old hub" | holds '.acks[0].persisted'

  upgrade_from $second
  guest test "/proc/$(property signfleet-hub MainPID)/exe" -ef /usr/bin/signfleet || fail "the old hub is still running"
  eventually hub_says api/campaigns '.campaigns[0] | .path == "signs/till/set/offer" and .counts == {sent: 1}'
  hub_says api/audit 'any(.entries[]; .payload == "From the old hub")'
  eventually hub_says api/signs/till '.availability == "online" and .state.showing.text == "From the old hub"'
  http "$hub_port" api/signs/till/set/offer --data "" | holds '.acks[0].status == "removed"'
  [ "$(property signfleet-hub NRestarts)" = 0 ] || fail "the hub failed after the upgrade"
}

pack
pack_release $first
pack_release $second
start_sign
boot
mount_share
start_open_broker
plug SIGN
run_checks the_first_release_is_upgraded going_back_takes_the_copy_of_the_state the_second_release_is_upgraded_with_its_hub
