#!/usr/bin/env bash
# Installs psmcfs in each way that the manual gives, and mounts with it, outside the checkout: from
# a wheel, from the last commit through pip, and as a Debian package, which it removes again.
# It needs root, and builds the crate three times.
# usage: scripts/test-install.sh [wheel] [git] [deb]     (default: all)
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

[ "$(id -u)" = 0 ] || die "run this as root"
need_rust
need_fuse command
need_python
need git=git man=man-db
make_work_folder
cd "$WORK"
export CARGO_TARGET_DIR=$TARGET

# `keeps_a_file COMMAND MOUNT...`: what is written to `chip` is there after mounting again.
keeps_a_file() {
  "$1" format chip.img --size 16M --defect-rate 1% --force
  mkdir -p chip
  "${@:2}"
  cp "$PROJECT/README.md" chip/
  "$1" unmount chip
  [ ! -e chip/README.md ] || die "the file was not on the mount"
  "${@:2}"
  cmp "$PROJECT/README.md" chip/README.md
  "$1" unmount chip
}

works_from_pip() {
  rm -rf venv
  /usr/bin/python3 -m venv venv
  venv/bin/pip install --quiet "$1"
  venv/bin/python -c 'import doctest, psmcfs
failed, tried = doctest.testmod(psmcfs)
assert tried and not failed'
  PATH=/usr/bin:/bin keeps_a_file venv/bin/psmcfs venv/bin/psmcfs mount chip.img chip
}

check_wheel() {
  "$PYTHON_TOOLS/maturin" build --release --interpreter "$PYTHON_TOOLS/python" \
    --manifest-path "$PROJECT/Cargo.toml" --out wheels
  works_from_pip wheels/*.whl
}

check_git() {
  works_from_pip "git+file://$PROJECT"
}

check_deb() {
  local package files file
  ! dpkg-query --status psmcfs >/dev/null 2>&1 || die "a psmcfs package is installed already"
  package=$("$PROJECT/scripts/package-deb.sh" "$WORK")
  trap 'remove_work_folder; dpkg --purge psmcfs' EXIT
  apt-get -o DPkg::Lock::Timeout=300 install -y -qq "$package"
  dpkg --verify psmcfs | grep -v ^missing && die "the installed files are not the package's"
  bash -c 'source /usr/share/bash-completion/completions/psmcfs && complete -p psmcfs'
  dpkg-deb --fsys-tarfile "$package" | tar -xO ./usr/share/man/man1/psmcfs.1.gz >page.1.gz
  [[ $(man --local-file page.1.gz) = *"psmcfs simulate"* ]] || die "the man page is incomplete"
  dpkg-deb --fsys-tarfile "$package" | tar -xO ./usr/share/doc/psmcfs/THIRD-PARTY-NOTICES |
    cmp - "$PROJECT/THIRD-PARTY-NOTICES"
  echo "$WORK/chip.img $WORK/chip fuse.psmcfs noauto 0 0" >fstab
  PATH=/usr/sbin:/usr/bin keeps_a_file /usr/bin/psmcfs mount --fstab fstab "$WORK/chip"
  files=$(dpkg-query --listfiles psmcfs | grep psmcfs)
  apt-get -o DPkg::Lock::Timeout=300 remove -y -qq psmcfs
  trap remove_work_folder EXIT
  for file in $files; do
    [ ! -e "$file" ] || die "$file is left after removal"
  done
  ! dpkg-query --status psmcfs >/dev/null 2>&1 || die "dpkg still knows the package"
}

[ $# -gt 0 ] || set -- wheel git deb
for way in "$@"; do
  case $way in
  wheel) check_wheel ;;
  git) check_git ;;
  deb) check_deb ;;
  *) die "the ways are wheel, git and deb, not $way" ;;
  esac
  echo "ok      $way"
done
