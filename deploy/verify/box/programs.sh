# shellcheck shell=bash
# Builds the image, the binary and the earlier releases, unless the environment names them.
: "${cache:?}" "${share:?}" "${work:?}"

find_image() {
  if [ -z "${SIGNFLEET_IMAGE:-}" ]; then
    cached image "$(digest .cargo Cargo.{toml,lock} Dockerfile deploy/build-static.sh fleet.yaml profiles src)" make_image
  fi
  SIGNFLEET_IMAGE=$(realpath -e "${SIGNFLEET_IMAGE:-$cache/image/image.tar}")
}

make_image() (
  deploy/verify/image-build.sh amd64
  # shellcheck source=deploy/verify/storage.sh
  . deploy/verify/storage.sh
  buildah push signfleet:amd64 "docker-archive:$1/image.tar:signfleet:latest"
)

find_binary_or_take_the_images() {
  local layer
  if [ -z "${SIGNFLEET_BIN:-}" ]; then
    find_image
    for layer in $(tar -xOf "$SIGNFLEET_IMAGE" manifest.json | jq --raw-output '.[0].Layers[]'); do
      tar -xOf "$SIGNFLEET_IMAGE" "$layer" | tar -xC "$work" usr/bin/signfleet 2> /dev/null || true
    done
    SIGNFLEET_BIN=$work/usr/bin/signfleet
  fi
  find_binary
}

# pack: puts the package of this checkout in the guest's /mnt/new.deb.
pack() {
  need binutils dpkg-dev
  mv "$(deploy/debian/build.sh "$SIGNFLEET_BIN" "$work")" "$share/new.deb"
}

# pack_release COMMIT: puts that release's package, with its own units and scripts, in the guest's /mnt/COMMIT.deb.
pack_release() {
  local named=SIGNFLEET_BIN_$1 source=$work/$1
  need binutils dpkg-dev
  git cat-file -e "$1" || fail "the release $1 is not in this clone; run \`git fetch --unshallow\`"
  mkdir "$source"
  # With new modification times, since Cargo goes by those and the releases share a target folder.
  git archive "$1" | tar -xmC "$source"
  [ -n "${!named:-}" ] || cached "$1" "$1" make_release "$source"
  mv "$("$source/deploy/debian/build.sh" "${!named:-$cache/$1/signfleet}" "$work")" "$share/$1.deb"
}

make_release() {
  (cd "$1" && cargo build --locked --target-dir "$cache/releases")
  strip -o "$2/signfleet" "$cache/releases/debug/signfleet"
}
