#!/bin/bash
# The image under Docker Engine, started by the very command in docs/deployment.md.

# shellcheck source=deploy/verify/box/part.sh
. "$(dirname "$0")/../part.sh"

# The lines of the manual from `docker run` to the first without a backslash.
manuals_command=$(sed -n '/^docker run /,/[^\\]$/p' docs/deployment.md)

# write_inventory PORT. The guest's own Mosquitto is the broker.
write_inventory() {
  local gateway
  gateway=$(guest ip -json -4 address show docker0 | jq --raw-output '.[0].addr_info[0].local')
  put /root/config/fleet.yaml << END
mqtt: {url: "mqtt://$gateway:1883"}
signs:
  lobby: {protocol: medialed, port: $1, address: 1, reply_timeout: 3s}
END
}

# container_is JQ_TEST
container_is() { guest docker inspect "$container" | holds ".[0] | $1"; }

it_starts_without_its_adapter() {
  write_inventory "$(by_id SIGN)"
  container=$(guest sh -c "$manuals_command")
  eventually lobby_is_down "no such device"
  status_says '.agents | keys == ["edge-01"]'
  pause=5 eventually container_is '.State.Health.Status == "healthy" and (.HostConfig.Privileged | not)'
}

it_finds_the_adapter_when_it_comes() {
  plug SIGN
  lobby_takes "In a container"
  container_is '.RestartCount == 0'
}

the_udev_rules_names_work_too() {
  install_udev_rule
  write_inventory /dev/signs/lobby
  eventually status_says '.agents[].state.lines[0] | .port == "/dev/signs/lobby" and .open'
  lobby_takes "By the rule"
}

it_can_open_no_other_device() {
  guest sh -c 'chgrp dialout /dev/vcs && chmod 660 /dev/vcs'
  refuses "allow the device in any sandbox" guest docker exec "$container" signfleet probe /dev/vcs
}

a_terminal_in_the_container_works() {
  guest docker exec --tty "$container" signfleet history | grep "By the rule" > /dev/null
}

it_returns_after_a_reboot_with_a_loose_cable() {
  unplug SIGN
  shut_down
  boot
  eventually lobby_is_down "no such device"
  replace_sign
  plug SIGN
  eventually sign_shows "By the rule"
}

it_stops_cleanly() {
  guest docker stop "$container" > /dev/null
  container_is '.State.ExitCode == 0'
  guest docker rm "$container" > /dev/null
}

a_fixed_device_still_works_but_must_be_there() {
  local command=(docker run -d --read-only --cap-drop ALL -e SIGNFLEET_AGENT=edge-01 -v /root/config:/etc/signfleet:ro
    -v signfleet:/var/lib/signfleet --group-add 20)
  write_inventory /dev/ttyUSB0
  refuses "no such file" guest "${command[@]}" --device /dev/ttyUSB7 signfleet
  guest "${command[@]}" --device /dev/ttyUSB0 signfleet > /dev/null
  lobby_takes "On a fixed device"
}

find_image
cp "$SIGNFLEET_IMAGE" "$share/signfleet.tar"
start_sign
boot
mount_share
start_open_broker
guest systemctl enable --quiet --now docker
guest docker version --format 'Docker Engine {{.Server.Version}}'
guest docker load --quiet --input /mnt/signfleet.tar
run_checks \
  it_starts_without_its_adapter \
  it_finds_the_adapter_when_it_comes \
  lobby_survives_a_replug \
  the_udev_rules_names_work_too \
  it_can_open_no_other_device \
  a_terminal_in_the_container_works \
  it_returns_after_a_reboot_with_a_loose_cable \
  it_stops_cleanly \
  a_fixed_device_still_works_but_must_be_there
