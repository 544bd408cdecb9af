#!/usr/bin/env bash
# Runs a command, as root, in a mount namespace of its own. That starts without the copies of other
# psmcfs mounts, which would keep their images in use.
# usage: scripts/in-own-namespace.sh COMMAND...
# shellcheck disable=SC2016
exec unshare --mount bash -c 'findmnt --raw --noheadings --types fuse.psmcfs --output TARGET | tac |
  while read -r point; do umount --lazy --no-canonicalize "$(printf %b "$point")"; done; exec "$@"' - "$@"
