# shellcheck shell=bash
# Makes the guest's disk, kernel and initrd from this machine's own Debian sources.

# debian_root VARIANT FOLDER OPTION...: runs mmdebstrap.
debian_root() {
  need mmdebstrap
  # shellcheck disable=SC2016 # apt fills these in.
  local line='deb $(REPO_URI) $(RELEASE) main'
  [ -n "$(apt-get indextargets 'Origin: Debian')" ] || apt-get update -qq
  apt-get indextargets --format "$line" 'Origin: Debian' | sort -u |
    mmdebstrap --variant "$1" --dpkgopt 'path-exclude=/usr/share/man/*' --dpkgopt 'path-exclude=/usr/share/locale/*' \
      "${@:3}" "$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)" "$2" -
}

make_root() {
  local tree=$1/tree packages=(
    linux-image-amd64 tiny-initramfs systemd-sysv udev dbus kmod procps iproute2 openssh-server ca-certificates
    mosquitto docker.io apparmor containernetworking-plugins
  )
  need e2fsprogs xz-utils
  debian_root apt "$tree" --include "${packages[*]}"

  echo box > "$tree/etc/hostname"
  echo '127.0.0.1 localhost box' > "$tree/etc/hosts"
  : > "$tree/etc/resolv.conf"
  : > "$tree/etc/apt/sources.list"
  answer_ssh_on_a_virtio_port "$tree"
  # Each part starts the services that it needs, which keeps a boot short.
  systemctl --root "$tree" disable ssh mosquitto docker.service docker.socket containerd apparmor
  systemctl --root "$tree" mask getty.target systemd-logind.service timers.target e2scrub_reap.service \
    modprobe@{drm,efi_pstore,fuse,configfs,dm_mod,loop}.service sys-kernel-{debug,tracing}.mount dev-hugepages.mount \
    systemd-binfmt.service proc-sys-fs-binfmt_misc.automount dev-mqueue.mount \
    systemd-{sysusers,update-utmp,update-utmp-runlevel,random-seed,journal-flush,modules-load,remount-fs,user-sessions}.service
  rm "$tree"/lib/systemd/system-generators/*
  printf 'blacklist %s\n' kvm_amd pcspkr lpc_ich evdev button > "$tree/etc/modprobe.d/unused.conf"
  # The journal stays in memory, so that its syncs cannot cover for one that signfleet lacks.
  rm -r "$tree/var/log/journal"

  local version
  version=$(basename "$tree"/lib/modules/*)
  chroot "$tree" mktirfs -o /initrd -m no -M no --include-modules=virtio_pci,virtio_blk,virtio_console,crc32c_generic,ext4 "$version"
  mv "$tree/initrd" "$1"
  unpack_kernel "$tree/boot/vmlinuz-$version" > "$1/kernel"
  mke2fs -q -t ext4 -E lazy_itable_init=0,lazy_journal_init=0 -d "$tree" "$1/disk" 6G
  rm -rf --one-file-system "$tree"
}

# Only the qemu that runs the guest can reach this port, so root needs no password.
answer_ssh_on_a_virtio_port() {
  chroot "$1" passwd --delete root
  cat > "$1/etc/systemd/system/host-link.service" << 'END'
[Service]
RuntimeDirectory=sshd
ExecStart=bash -c 'exec /usr/sbin/sshd -i -f /dev/null -o PermitRootLogin=yes -o PermitEmptyPasswords=yes <> /dev/vport*p1 >&0'

[Install]
WantedBy=multi-user.target
END
  systemctl --root "$1" enable host-link
}

# A kernel takes seconds to unpack itself under emulation. Its header says where the packed ELF file is.
unpack_kernel() {
  local sectors offset
  sectors=$(od -An -tu1 -j $((0x1f1)) -N 1 "$1")
  offset=$(od -An -tu4 -j $((0x248)) -N 4 "$1")
  xz --decompress --single-stream < <(tail -c +$(((sectors + 1) * 512 + offset + 1)) "$1")
}
