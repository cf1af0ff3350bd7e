#!/usr/bin/env bash
# Time scripts/demo of the last commit on a bare Debian 12: a chroot with no Python, compiler or package lists.
# usage: benchmarks/fresh_demo.sh FOLDER    (as root; needs debootstrap. FOLDER keeps the bare system for the next call)
set -euo pipefail
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
[[ $# == 1 && $1 != -* ]] || { sed -n '2,3s/^# //p' "$0"; exit 2; }
mkdir -p "$1"
bare=$(cd "$1" && pwd)/bare

if [[ ! -d $bare ]]; then
    debootstrap --variant=minbase bookworm "$bare.partial" >/dev/null
    rm -rf "$bare.partial"/var/lib/apt/lists/* "$bare.partial"/var/cache/apt/archives/*.deb
    mv "$bare.partial" "$bare"
fi
root=$(mktemp -d "$1/used.XXXX")
cp -a "$bare/." "$root"
cp /etc/hosts /etc/resolv.conf "$root/etc/"
cp /etc/ssl/certs/ca-certificates.crt "$root/certificates.crt" # so that pip trusts what this machine trusts
git -C "$checkout" archive --prefix=randres/ HEAD | tar -x -C "$root"
sync

SECONDS=0
# The mounts end with the namespace. Each line of the demo gets the second at which it came.
# shellcheck disable=SC2016
unshare --mount bash -euc '
    for folder in dev proc sys; do mount --rbind "/$folder" "$0/$folder"; done
    exec chroot "$0" env -i HOME=/root PATH=/usr/sbin:/usr/bin PIP_CERT=/certificates.crt /randres/scripts/demo
' "$root" 2>&1 | while IFS= read -r line; do printf '%4d s  %s\n' "$SECONDS" "${line:0:120}"; done
echo "scripts/demo took $SECONDS s, in $root"
