#!/bin/bash
# The stack in deploy/compose under Docker Compose, with stand-ins for the images of Mosquitto and Node-RED.

# shellcheck source=deploy/verify/box/part.sh
. "$(dirname "$0")/../part.sh"
# shellcheck source=deploy/verify/box/stand-ins.sh
. deploy/verify/box/stand-ins.sh
processors=2
patience=1200
pause=3
echo "mqtt: {url: 'mqtt://127.0.0.1:$broker_port', username: publisher, password: $token}" > "$work/desk.yaml"

# Debian 12 has no buildx, so Compose builds with the engine's own builder.
compose() { guest env --chdir deploy/compose DOCKER_BUILDKIT=0 docker compose "$@"; }
up() { compose up -d > "$work/compose.log" 2>&1; }

all_are_healthy() {
  guest docker ps --all --format '{{json .Status}}' | jq --slurp . | holds 'length == 4 and all(endswith("(healthy)"))'
}

# press_shows NODE TEXT: presses the button of an inject node, as the editor does, until the sign has shown the text.
press_shows() { sign_shows "$2" || { http "$node_red_port" "inject/$1" --request POST && false; }; }

the_stack_starts_without_its_adapter() {
  sed "s/=$/=$token/" deploy/compose/env.example | put deploy/compose/.env 600
  up
  pause=10 eventually all_are_healthy
  eventually lobby_is_down "no such device"
  eventually hub_says api/signs/lobby '.problem.kind == "line_down"'
}

node_red_reaches_the_sign_when_the_adapter_comes() {
  plug SIGN
  eventually sign_shows Welcome
  pause=10 eventually press_shows signfleet-nodes-text "Hello from the nodes"
  eventually hub_says api/signs/lobby '.state.showing | .text == "Hello from the nodes" and .delivery == "confirmed"'
  agent_says api/signs/lobby '.availability == "online"'
}

all_of_it_returns_after_a_reboot() {
  shut_down
  replace_sign
  boot
  pause=10 eventually all_are_healthy
  eventually sign_shows "Hello from the nodes"
  pause=10 eventually press_shows signfleet-nodes-warning "Closing soon"
  eventually hub_says api/signs/lobby '.availability == "online"'
}

# Earlier releases had the variable, and the inventory calls whichever device it names /dev/ttyUSB0.
an_env_file_with_serial_device_works_as_before() {
  unplug SIGN
  replace_sign
  plug OTHER
  plug SIGN
  guest_reading tee --append deploy/compose/.env <<< "SERIAL_DEVICE=$(by_id SIGN)" > /dev/null
  up
  eventually sign_shows "Hello from the nodes"
  lobby_takes "On a fixed device"
}

find_image
cp "$SIGNFLEET_IMAGE" "$share/signfleet.tar"
from_conda compose docker-compose=5.5
cp -L "$cache"/compose/env/bin/docker-compose "$share"
stand_in mosquitto
stand_in node-red
start_sign
boot
mount_share
git ls-files -z deploy node-red | tar --null -cT - | guest_reading tar -x
guest install -D -t /usr/local/lib/docker/cli-plugins /mnt/docker-compose
guest systemctl enable --quiet --now docker
for name in signfleet mosquitto node-red; do guest docker load --quiet --input "/mnt/$name.tar"; done
# Compose builds only the images that are missing, which leaves it Node-RED's with our nodes.
guest docker tag signfleet signfleet-hub
run_checks \
  the_stack_starts_without_its_adapter \
  node_red_reaches_the_sign_when_the_adapter_comes \
  all_of_it_returns_after_a_reboot \
  an_env_file_with_serial_device_works_as_before
