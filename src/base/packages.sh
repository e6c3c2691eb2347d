#!/bin/sh
# Installs those of the named Debian packages that are missing. Without apt it names them, and lets the build try.
set -eu

if ! command -v dpkg-query >/dev/null || ! command -v apt-get >/dev/null; then
  echo "There is no apt here. If the build fails, install your system's equivalents of: $*" >&2
  exit 0
fi

missing=""
for package in "$@"; do
  dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

echo "Installing Debian packages:$missing"
sudo=""
if [ "$(id -u)" -ne 0 ]; then
  command -v sudo >/dev/null || {
    echo "That needs root, and there is no sudo. As root, run: apt-get install$missing" >&2
    exit 1
  }
  sudo=sudo
fi
$sudo apt-get update -qq || echo "Not all package lists could be updated; trying with those at hand." >&2
# shellcheck disable=SC2086 # a list of words
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
