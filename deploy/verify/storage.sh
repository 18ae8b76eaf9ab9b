# shellcheck shell=bash
# Sets buildah up to work without a daemon or overlay mounts, and to keep everything in target/image.
need buildah ca-certificates

storage=$(realpath -m "${CARGO_TARGET_DIR:-target}/image")
mkdir -p "$storage"
printf '[storage]\ndriver = "vfs"\ngraphroot = "%s/layers"\nrunroot = "%s/run"\n' "$storage" "$storage" > "$storage/storage.conf"
export CONTAINERS_STORAGE_CONF=$storage/storage.conf BUILDAH_ISOLATION=chroot TMPDIR=$storage
