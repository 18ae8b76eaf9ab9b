# shellcheck shell=bash
# The guest can pull no image, so these stand in for the published ones. They have those images' names, users and
# folders, but hold Debian's, conda-forge's and npm's packages.
: "${cache:?}" "${root:?}" "${share:?}" "${work:?}"

# stand_in NAME: puts the image that make_NAME builds in the guest's /mnt/NAME.tar.
stand_in() {
  cached "$1" "$(digest deploy/verify/box/stand-ins.sh node-red/package.json)" "make_${1//-/_}"
  cp "$cache/$1/image.tar" "$share/$1.tar"
}

# begin_image PACKAGE...: sets $image and its folder, $tree, which gets BusyBox and the packages.
begin_image() {
  # shellcheck source=deploy/verify/storage.sh
  . deploy/verify/storage.sh
  image=$(buildah from --format docker scratch)
  tree=$(buildah mount "$image")
  debian_root extract "$tree" --include "busybox $*"
  mkdir -p "$tree"/{sbin,usr/bin,usr/sbin}
  install -d -m 1777 "$tree/tmp"
  chroot "$tree" /bin/busybox --install -s /bin
  echo 'root:x:0:0::/root:/bin/sh' > "$tree/etc/passwd"
  echo 'root:x:0:' > "$tree/etc/group"
  buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/bin "$image"
}

# add_user NAME NUMBER FOLDER...: the user owns the folders, and the first is its home.
add_user() {
  echo "$1:x:$2:$2::$3:/bin/sh" >> "$tree/etc/passwd"
  echo "$1:x:$2:" >> "$tree/etc/group"
  chroot "$tree" /bin/mkdir -p "${@:3}"
  chroot "$tree" /bin/chown -R "$2:$2" "${@:3}"
}

# end_image FOLDER TAG
end_image() { buildah commit --quiet --rm --format docker "$image" "docker-archive:$1/image.tar:$2"; }

make_busybox() (
  begin_image
  end_image "$1" busybox:1.37
)

# The first process of every pod.
make_pause() (
  begin_image
  buildah config --entrypoint '["sh", "-c", "trap exit TERM; sleep inf & wait"]' "$image"
  end_image "$1" pause:stand-in
)

make_mosquitto() (
  begin_image mosquitto mosquitto-clients
  add_user mosquitto 1883 /mosquitto /mosquitto/{config,data,log}
  buildah config --volume /mosquitto/data --volume /mosquitto/log "$image"
  end_image "$1" eclipse-mosquitto:2
)

make_node_red() (
  local home=/usr/src/node-red
  begin_image
  ln -s /bin/env "$tree/usr/bin/env"
  rm -rf "${tree:?}/usr/local"
  install_from_conda nodejs=20 "$work/node"
  cp -a "$work/node/env" "$tree/usr/local"
  rm -r "$tree"/usr/local/{include,share}
  local npm=(env "PATH=$work/node/env/bin:$PATH" npm)
  export npm_config_audit=false npm_config_fund=false npm_config_ignore_scripts=true npm_config_update_notifier=false
  "${npm[@]}" install --prefix "$tree$home" --no-package-lock node-red@4.1

  # A rehearsal of node-red/Dockerfile leaves in npm's cache what the guest cannot fetch.
  cp -a "$tree$home" "$work/rehearsal"
  "${npm[@]}" install --prefix "$work/rehearsal" --cache "$tree/var/cache/npm" --install-links "$root/node-red"
  printf '%s\n' offline=true cache=/var/cache/npm "registry=$("${npm[@]}" config get registry)" > "$tree$home/.npmrc"

  # As in the published image, the check takes the port from the user's settings.
  cat > "$tree/healthcheck.js" << 'END'
const port = require("/data/settings.js").uiPort;
require("http").get(`http://127.0.0.1:${port}`, (answer) => process.exit(answer.statusCode === 200 ? 0 : 1));
END
  add_user node-red 1000 "$home" /data /var/cache/npm
  buildah config --user node-red --workingdir "$home" --env "NODE_PATH=$home/node_modules:/data/node_modules" \
    --healthcheck 'CMD node /healthcheck.js' "$image"
  end_image "$1" nodered/node-red:4.1
)
