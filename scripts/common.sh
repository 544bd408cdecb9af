# shellcheck shell=bash
# What the scripts share: finding the project, and installing what is missing on Debian.

PROJECT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
TARGET=$(cd "$PROJECT" && realpath -m "${CARGO_TARGET_DIR:-target}")
PSMCFS=$TARGET/release/psmcfs
# The tools of the tests are kept between runs, and between checkouts.
TOOLS=${XDG_CACHE_HOME:-$HOME/.cache}/psmcfs-test-tools
PYTHON_TOOLS=$TOOLS/python/bin
PATH=$PATH:$HOME/.cargo/bin:/usr/sbin:/sbin

die() {
  echo "${0##*/}: $*" >&2
  exit 1
}

as_root() {
  if [ "$(id -u)" = 0 ]; then
    "$@"
  else
    command -v sudo >/dev/null || die "this needs root, and there is no sudo: $*"
    sudo "$@"
  fi
}

# Takes COMMAND=PACKAGE pairs, or /A/FILE=PACKAGE, and installs the packages of those not found.
need() {
  local pair missing=()
  for pair in "$@"; do
    command -v "${pair%=*}" >/dev/null || [[ $pair = /* && -e ${pair%=*} ]] || missing+=("${pair#*=}")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  command -v apt-get >/dev/null || die "please install what Debian calls: ${missing[*]}"
  echo "Installing ${missing[*]}" >&2
  as_root apt-get update -qq >&2
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    "${missing[@]}" >&2
}

need_rust() {
  local wanted found
  wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$PROJECT/Cargo.toml")
  found=$(rustc --version 2>/dev/null | cut -d' ' -f2) || found=0
  need cc=gcc /usr/include/stdio.h=libc6-dev /etc/ssl/certs=ca-certificates
  printf '%s\n' "$wanted" "$found" | sort --version-sort --check=quiet && return 0
  # Debian's own compiler is too old, and only Debian 13 and later package rustup.
  if ! (need rustup=rustup && rustup toolchain install --profile default "$wanted" >&2); then
    die "this needs Rust $wanted or later; install it with rustup (https://rustup.rs)"
  fi
  export RUSTUP_TOOLCHAIN=$wanted
}

# Makes the virtual environment whose commands are in $PYTHON_TOOLS.
need_python() {
  local wanted=('maturin~=1.16.0' 'mypy~=2.5.0' 'ruff~=0.17.8' 'pytest~=9.2' 'numpy~=2.2')
  local stamp=$TOOLS/python/installed
  [ "$(cat "$stamp" 2>/dev/null)" = "${wanted[*]}" ] && "$PYTHON_TOOLS/python" -c 'import numpy' && return 0
  need /usr/bin/python3=python3
  /usr/bin/python3 -c 'import ensurepip' 2>/dev/null || need /no/ensurepip=python3-venv
  /usr/bin/python3 -m venv --clear "$TOOLS/python"
  "$PYTHON_TOOLS/pip" install --quiet "${wanted[@]}" >&2
  echo "${wanted[*]}" >"$stamp"
}

# Takes the way to run a command: `command` or `as_root`.
need_fuse() {
  need fusermount3=fuse3
  [ -c /dev/fuse ] ||
    die "FUSE is not available: there is no /dev/fuse. Load the fuse module, or give the container the device."
  "$1" sh -c ': <>/dev/fuse' 2>/dev/null ||
    die "FUSE is not available: /dev/fuse cannot be opened by this user."
}

# A script that a test runs uses the binary under test.
build() {
  [ -z "${PSMCFS_IS_BUILT:-}" ] || return 0
  need_rust
  cargo build --release --locked --manifest-path "$PROJECT/Cargo.toml" --target-dir "$TARGET"
}

# Cargo flags for a build with assertions that compiles quickly, and shares the release's dependencies.
CHECKED=()
for setting in opt-level=1 codegen-units=64 debug-assertions=true overflow-checks=true; do
  CHECKED+=(--config "profile.release.package.psmcfs.$setting")
done

# Prints one value of the flat JSON object on standard input.
json_value() {
  sed -n "s/^  \"$1\": \"\{0,1\}\([^\",]*\).*/\1/p"
}

percent() {
  awk -v fraction="$1" 'BEGIN { printf "%.2f%%", 100 * fraction }'
}

# Makes $WORK, which goes again, with all that is mounted in it, however the script ends.
make_work_folder() {
  WORK=$(realpath "$(mktemp -d "${TMPDIR:-/tmp}/psmcfs.XXXXXX")")
  trap remove_work_folder EXIT
  trap 'exit 130' INT
  trap 'exit 143' TERM HUP
}

mounts_in_work_folder() {
  findmnt --list --noheadings --output TARGET | awk -v top="$WORK/" 'index($0, top) == 1' | tac
}

remove_work_folder() {
  local point
  trap '' INT TERM HUP
  cd / || return
  while read -r point; do
    "$PSMCFS" unmount "$point" 2>/dev/null || fusermount3 -uz "$point" 2>/dev/null || umount -l "$point"
  done < <(mounts_in_work_folder)
  chmod -R u+rwX "$WORK" 2>/dev/null || true
  rm -rf --one-file-system "$WORK"
}
