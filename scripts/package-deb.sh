#!/usr/bin/env bash
# Builds a Debian package of the command, its man page, its completions, the manual and the notices
# of the linked crates, and prints the package's path.
# DEBFULLNAME and DEBEMAIL name its maintainer.
# usage: scripts/package-deb.sh [FOLDER]     (default: target/debian)
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
output=$(realpath -m "${1:-$TARGET/debian}")

need dpkg-shlibdeps=dpkg-dev strip=binutils
build
make_work_folder
umask 022
cd "$WORK"
root=$WORK/debian/psmcfs
share=$root/usr/share

install -D --strip "$PSMCFS" "$root/usr/bin/psmcfs"
"$PSMCFS" man | gzip -9n | install -Dm644 /dev/stdin "$share/man/man1/psmcfs.1.gz"
for pair in bash=bash-completion/completions/psmcfs zsh=zsh/vendor-completions/_psmcfs \
  fish=fish/vendor_completions.d/psmcfs.fish; do
  "$PSMCFS" completions "${pair%=*}" | install -Dm644 /dev/stdin "$share/${pair#*=}"
done
mkdir -p "$share/doc/psmcfs" "$root/DEBIAN" "$output"
cp -r --no-preserve=mode "$PROJECT"/{README.md,THIRD-PARTY-NOTICES,docs,defect-maps} "$share/doc/psmcfs/"

# dpkg-shlibdeps asks for this file, and needs nothing from it.
touch debian/control
libraries=$(dpkg-shlibdeps -O "$root/usr/bin/psmcfs")
version=$("$PSMCFS" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
cat >"$root/DEBIAN/control" <<EOF
Package: psmcfs
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-The psmcfs project}${DEBEMAIL:+ <$DEBEMAIL>}
Installed-Size: $(du -sk "$root/usr" | cut -f1)
Depends: ${libraries#*=}, fuse3
Section: otherosfs
Priority: optional
Description: filesystem and block device on an emulated defective memory
 Writes run a code that masks partially stuck-at cells, and reads decode without
 knowing them. It measures such codes on a chip's defect map, and runs software
 on a medium that fails on demand.
EOF
(cd "$root" && find usr -type f -exec md5sum {} + >DEBIAN/md5sums)

package=$output/psmcfs_${version}_$architecture.deb
dpkg-deb --root-owner-group --build "$root" "$package" >&2
echo "$package"
