#!/bin/bash
# Packs a signfleet binary and its systemd unit as a .deb, and prints the file's name.
#
#   deploy/debian/build.sh BINARY [FOLDER]
#
# DEB_MAINTAINER sets the Maintainer field, and DEB_REVISION is added to the version.
# It needs dpkg-dev and binutils.
set -euo pipefail
umask 022

fail() {
  echo "error: $1" >&2
  exit 1
}

[ $# -eq 1 ] || [ $# -eq 2 ] || fail "usage: $0 BINARY [FOLDER]"
binary=$1
folder=${2:-.}
root=$(cd "$(dirname "$0")/../.." && pwd)

case $(LC_ALL=C readelf --file-header "$binary") in
  *X86-64*) arch=amd64 ;;
  *AArch64*) arch=arm64 ;;
  *Machine:*ARM*hard-float*) arch=armhf ;;
  *) fail "$binary is not a Linux program for amd64, arm64 or armhf" ;;
esac
# In Debian's order `~` puts a pre-release before its release.
version=$(sed -n '/^version = /{s/.*"\(.*\)"/\1/;s/-/~/;p;q}' "$root/Cargo.toml")${DEB_REVISION:+-$DEB_REVISION}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
tree=$work/tree
docs=$tree/usr/share/doc/signfleet
install -d "$tree/etc/signfleet"
install -D "$binary" "$tree/usr/bin/signfleet"
install -D -m 644 -t "$tree/lib/systemd/system" "$root"/deploy/systemd/signfleet{,-hub}.service
install -D -m 644 -t "$docs" "$root"/docs/{deployment,troubleshooting}.md
install -D -m 644 -t "$docs/examples" "$root/deploy/udev/70-signfleet.rules"
cat "$root"/LICENSE-{MIT,APACHE} > "$docs/copyright"
install -D -t "$tree/DEBIAN" "$root"/deploy/debian/{postinst,prerm,postrm}

# procps has the `kill` that the unit reloads with.
depends=procps
if [[ $(readelf --dynamic "$binary") == *NEEDED* ]]; then
  install -D /dev/null "$work/debian/control"
  libraries=$(cd "$work" && dpkg-shlibdeps -O tree/usr/bin/signfleet)
  depends+=", ${libraries#shlibs:Depends=}"
fi

cat > "$tree/DEBIAN/control" << END
Package: signfleet
Version: $version
Architecture: $arch
Maintainer: ${DEB_MAINTAINER:-signfleet <root@localhost>}
Installed-Size: $(du -sk "$tree" | cut -f1)
Depends: $depends
Recommends: ca-certificates
Section: net
Priority: optional
Description: agent that puts serial and networked LED signs on MQTT
 It keeps each sign showing what MQTT and /etc/signfleet/fleet.yaml ask for.
 The service is installed disabled, since it needs that file first.
END

mkdir -p "$folder"
package=$folder/signfleet_${version}_$arch.deb
dpkg-deb --root-owner-group -Zgzip -z6 --build "$tree" "$package" > /dev/null
echo "$package"
