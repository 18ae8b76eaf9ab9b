# shellcheck shell=bash
# What the checks of the deployment files share. Each works in a scratch folder, $work, which goes
# away on exit together with the processes that the check started.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cd "$root" || exit
work=$(mktemp -d)
chmod 755 "$work"

# A check that leaves more behind defines its own.
clean_up() { :; }

# A function that fails may leave standard error redirected.
exec {standard_error}>&2

finish() {
  local status=$? logs=("$work"/*.log)
  clean_up > /dev/null 2>&1 || true
  jobs -p | xargs -r kill 2> /dev/null || true
  wait
  if [ "$status" -ne 0 ] && [ -e "${logs[0]}" ]; then tail -n 20 "${logs[@]}" >&"$standard_error"; fi
  rm -rf "$work"
}
trap finish EXIT

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

# eventually COMMAND...: waits for the command to succeed, for up to $patience seconds.
patience=60
pause=0.2
eventually() {
  local deadline=$((SECONDS + patience))
  until "$@" > "$work/attempt.log" 2>&1; do
    [ "$SECONDS" -lt "$deadline" ] || fail "timed out: $*"
    sleep "$pause"
  done
}

# refuses TEXT COMMAND...: the command must fail, and say TEXT.
refuses() {
  local said
  if said=$("${@:2}" 2>&1); then fail "it should have failed: ${*:2}"; fi
  [[ $said == *"$1"* ]] || fail "expected \"$1\" from ${*:2}, but got: $said"
}

# need PACKAGE...: installs the Debian packages that are missing.
need() {
  local package missing=() as_root=()
  for package; do
    [ "$(dpkg-query -Wf '${db:Status-Status}' "$package" 2> /dev/null)" = installed ] || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  [ "$EUID" -eq 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Makes SIGNFLEET_BIN an absolute path. By default it is the debug build.
find_binary() {
  SIGNFLEET_BIN=$(realpath -m "${SIGNFLEET_BIN:-${CARGO_TARGET_DIR:-target}/debug/signfleet}")
  [ -x "$SIGNFLEET_BIN" ] || fail "there is no $SIGNFLEET_BIN; run \`cargo build\`, or set SIGNFLEET_BIN"
  export SIGNFLEET_BIN
}

free_port() {
  python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}
