# shellcheck shell=bash
# Keeps what is slow to make in target/box, from one run to the next.
: "${work:?}"

cache=$(realpath -m "${CARGO_TARGET_DIR:-target}/box")

# cached NAME KEY COMMAND...: has the command fill the folder $cache/NAME, which it gets as its last argument, unless
# it has already done so for this KEY.
cached() {
  local folder=$cache/$1
  [ "$(cat "$folder.key" 2> /dev/null)" != "$2" ] || return 0
  echo "== making $1"
  rm -rf "$folder" "$folder.key"
  mkdir -p "$folder"
  "${@:3}" "$folder" > "$work/making.log" 2>&1
  rm "$work/making.log"
  echo "$2" > "$folder.key"
}

# digest PATH...: a key that changes with any of these files of the checkout.
digest() {
  git ls-files -z --cached --others --exclude-standard -- "$@" | sort -z | xargs -0 sha256sum | sha256sum
}

# from_conda NAME PACKAGE...: installs the packages in $cache/NAME/env.
from_conda() { cached "$1" "${*:2}" install_from_conda "${*:2}"; }

install_from_conda() {
  local packages
  read -ra packages <<< "$1"
  micromamba create --yes --quiet --prefix "$2/env" --override-channels --channel conda-forge "${packages[@]}"
}
