#!/bin/bash
# Runs the image that image-build.sh made, in a network namespace with nothing but loopback, against
# a DNS server, Mosquitto over TLS, and signs simulated by $SIGNFLEET_BIN. Another architecture's
# image runs under qemu-user, where serial ports do not open. Run it as root, on Debian.
#
#   deploy/verify/image-run.sh amd64|arm64

# shellcheck source=deploy/verify/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=deploy/verify/storage.sh
. deploy/verify/storage.sh

arch=${1:?name an architecture: amd64 or arm64}
program=(/usr/bin/signfleet)
mounts=()
need dnsmasq-base iproute2 jq mosquitto openssl
if [ "$arch" != "$(dpkg --print-architecture)" ]; then
  need qemu-user-static
  cpu=${arch/arm64/aarch64}
  mounts=(-v "/usr/bin/qemu-${cpu/amd64/x86_64}-static:/qemu:ro")
  program=(/qemu "${program[@]}")
fi
if [ "${2:-}" != --isolated ]; then
  unshare --net --mount deploy/verify/image-run.sh "$arch" --isolated
  exit
fi
find_binary
ip link set lo up

container=$(buildah from --pull-never --platform "linux/$arch" \
  --dns 127.0.0.1 --add-host converter.test:127.0.0.1 "localhost/signfleet:$arch")
agent=
clean_up() {
  [ -z "$agent" ] || kill "$agent"
  buildah rm "$container"
}
bytes=$(du -sb "$(buildah mount "$container")" | cut -f1)
echo "The $arch image holds $bytes bytes."
buildah inspect --type image "signfleet:$arch" | jq --exit-status --arg arch "$arch" '.Docker | .architecture == $arch
  and (.config | .Healthcheck.Test == ["CMD", "/usr/bin/signfleet", "health"] and .Volumes["/var/lib/signfleet"])'

mkdir "$work/etc"
dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts --listen-address 127.0.0.1 --bind-interfaces \
  --local /test/ --host-record broker.test,127.0.0.1 > "$work/dns.log" 2>&1 &
openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=broker.test -addext subjectAltName=DNS:broker.test \
  -addext basicConstraints=CA:FALSE -keyout "$work/key.pem" -out "$work/etc/broker.pem" 2> /dev/null
printf '%s\n' "user root" "listener 8883 127.0.0.1" "allow_anonymous true" \
  "certfile $work/etc/broker.pem" "keyfile $work/key.pem" > "$work/mosquitto.conf"
mosquitto -c "$work/mosquitto.conf" > "$work/mosquitto.log" 2>&1 &
"$SIGNFLEET_BIN" simulate medialed --tcp 127.0.0.1:4001 > "$work/network.log" 2>&1 < /dev/null &
"$SIGNFLEET_BIN" simulate medialed --pty "$work/tty" > "$work/serial.log" 2>&1 < /dev/null &
eventually chown 65532 "$work/tty"

cat > "$work/etc/fleet.yaml" << END
mqtt: {url: "mqtts://broker.test:8883", tls: {ca_file: broker.pem}}
defaults: {protocol: medialed, address: 1, reply_timeout: 2s}
signs:
  network: {port: "tcp://converter.test:4001"}
  serial: {port: $(realpath "$work/tty")}
END
sed 's/, tls: {[^}]*}//' "$work/etc/fleet.yaml" > "$work/etc/public.yaml"

# The state is in the volume that buildah makes for the image. Given another, it would use either at random.
mounts+=(-v "$work/etc:/etc/signfleet:ro")
inside() { buildah run --network host "${mounts[@]}" "$container" -- "${program[@]}" "$@" < /dev/null; }

if inside health; then fail "healthy without an agent"; fi
# This is the error only if the image's own authorities have loaded.
eventually grep running "$work/mosquitto.log"
refuses UnknownIssuer inside status --fleet /etc/signfleet/public.yaml

inside run --agent edge-01 > "$work/agent.log" 2>&1 &
runner=$!
eventually grep "connected to" "$work/agent.log"
# buildah passes no signal on, so the agent is found by the port that it holds.
agent=$(ss -Hltnp 'sport = :8080' | grep -oP 'pid=\K\d+')
[ "$(stat -c %u "/proc/$agent")" = 65532 ] || fail "the agent does not run as user 65532"
eventually inside health

signs=(network)
[ ${#program[@]} -gt 1 ] || signs+=(serial)
for sign in "${signs[@]}"; do
  eventually inside send "$sign" "Hello from $arch"
  inside send "$sign" "Again from $arch" | jq --exit-status '.status == "confirmed" and .persisted'
  eventually grep "Again from $arch" "$work/$sign.log"
done

kill "$agent"
wait "$runner"
inside history | grep "Again from $arch"
echo "The $arch image works."
[ "${PROFILE:-release}" != release ] || [ "$bytes" -lt 25000000 ] || fail "the image is over 25 MB"
