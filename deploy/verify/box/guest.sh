# shellcheck shell=bash
# Boots the guest, runs commands in it and plugs its adapters. Each part starts with a new disk.
#
# The guest has no network card. Commands reach it by ssh over a virtio port, which also carries some of its ports to
# this machine's loopback. It sees the folder $share as /mnt.
: "${cache:?}" "${patience:?}" "${share:?}" "${work:?}"

need nbdkit openssh-client qemu-system-x86 socat
cached root "$(digest deploy/verify/box/root.sh)" make_root
cp --sparse=always "$cache/root/disk" "$work/disk"

processors=1
disk_ignores_flushes=false

broker_port=$(free_port) agent_port=$(free_port) hub_port=$(free_port) node_red_port=$(free_port) sign_port=$(free_port)
ssh_options=(-F /dev/null -S "$work/ssh" -o LogLevel=ERROR -o BatchMode=yes)
forwards=(
  -L "127.0.0.1:$broker_port:127.0.0.1:1883" -L "127.0.0.1:$agent_port:127.0.0.1:8080"
  -L "127.0.0.1:$hub_port:127.0.0.1:8081" -L "127.0.0.1:$node_red_port:127.0.0.1:1880"
)
# Maps the serial number of each adapter that is plugged in to its qemu device.
declare -A adapters=()

# guest COMMAND...: runs it in the guest, as root.
guest() { guest_reading "$@" < /dev/null; }
guest_reading() { timeout "$patience" ssh "${ssh_options[@]}" -o ProxyCommand=false root@box "${*@Q}"; }

# put FILE [MODE]: writes standard input to a file in the guest.
put() { guest_reading install -D -m "${2:-644}" /dev/stdin "$1"; }

# Killing qemu loses the guest's page cache, but in every cache mode this machine keeps what the guest has handed to
# the disk, flushed or not. So nbdkit is the disk. It holds writes back until a flush, and loses them when it is killed.
start_disk() {
  # `fua` drops flushes. Behind the cache that only spares this machine's own disk.
  local filters=(--filter cache --filter fua)
  if $disk_ignores_flushes; then filters=(--filter fua --filter cache); fi
  rm -f "$work/nbd" "$work/nbd.pid"
  TMPDIR=$work nbdkit --foreground --unix "$work/nbd" --pidfile "$work/nbd.pid" "${filters[@]}" \
    file "$work/disk" cache=writeback cache-min-block-size=4096 fuamode=discard > "$work/disk.log" 2>&1 &
  disk=$!
  eventually test -s "$work/nbd.pid"
}

boot() {
  local plugged=() serial
  for serial in "${!adapters[@]}"; do plugged+=(-device "${adapters[$serial]}"); done
  start_disk
  rm -f "$work"/{link,ssh,monitor}
  # Node.js needs instructions that the default processor lacks.
  qemu-system-x86_64 -accel tcg -cpu Nehalem -machine q35,sata=off,smbus=off,i8042=off -smp "$processors" -m 3G \
    -nodefaults -nic none -display none -no-reboot \
    -kernel "$cache/root/kernel" -initrd "$cache/root/initrd" \
    -append "root=/dev/vda rootfstype=ext4 rw console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests no_timer_check" \
    -drive "file=nbd+unix:///?socket=$work/nbd,format=raw,if=virtio,cache=writeback" \
    -virtfs "local,path=$share,mount_tag=share,security_model=none,readonly=on" \
    -serial "file:$work/console.log" -monitor "unix:$work/monitor,server=on,wait=off" -device virtio-rng \
    -chardev "socket,id=link,path=$work/link,server=on,wait=off" -device virtio-serial -device virtserialport,chardev=link \
    -chardev "socket,id=sign,host=127.0.0.1,port=$sign_port,nodelay=on,reconnect=1" -chardev "file,id=other,path=$work/other" \
    -device qemu-xhci "${plugged[@]}" > "$work/qemu.log" 2>&1 &
  qemu=$!
  eventually test -S "$work/link"
  # The port can stall until more is written to it, which the keep-alives do.
  ssh "${ssh_options[@]}" -M -N -o "ProxyCommand=socat - UNIX-CONNECT:$work/link" -o StrictHostKeyChecking=no \
    -o UserKnownHostsFile=/dev/null -o KexAlgorithms=curve25519-sha256 -o ExitOnForwardFailure=yes \
    -o ServerAliveInterval=2 -o ServerAliveCountMax="$patience" "${forwards[@]}" root@box > "$work/ssh.log" 2>&1 &
  link=$!
  eventually has_booted_or_died
  [ -S "$work/ssh" ] || fail "the guest did not boot"
}

has_booted_or_died() { [ -S "$work/ssh" ] || ! kill -0 "$link"; }

mount_share() { guest mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 share /mnt; }

has_stopped() { ! kill -0 "$qemu"; }

shut_down() {
  guest systemd-run --quiet --on-active=1 --timer-property=AccuracySec=1ms systemctl poweroff
  eventually has_stopped
  kill "$disk"
  wait "$qemu" "$disk" "$link" || true
}

monitor() {
  local said
  said=$(socat - "UNIX-CONNECT:$work/monitor" <<< "$*")
  [[ $said != *Error* ]] || fail "qemu refused \`$*\`: $said"
}

# plug SERIAL: the adapter with the serial number SIGN is wired to the simulated sign, and OTHER to the file $work/other.
plug() {
  adapters[$1]="usb-serial,id=$1,serial=$1,chardev=${1,,},always-plugged=on"
  monitor device_add "${adapters[$1]}"
  eventually guest test -e "$(by_id "$1")"
}

unplug() {
  unset "adapters[$1]"
  monitor device_del "$1"
  eventually guest test ! -L "$(by_id "$1")"
}

by_id() { echo "/dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_$1-if00-port0"; }

# After a failure, the end of the guest's journal is printed with the other logs.
save_journal() { patience=20 guest journalctl --no-pager --lines 20 > "$work/journal.log"; }
clean_up() { save_journal; }
