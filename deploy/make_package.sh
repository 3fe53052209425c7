#!/usr/bin/env bash
# usage: make_package.sh BUILD_FOLDER OUTPUT_FOLDER [REVISION]
# Packs the programs of a finished build as a .deb, and prints its path.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
BUILD_FOLDER=$(realpath "$1")
export BUILD_FOLDER
mkdir -p "$2"
output=$(realpath "$2")
version=$("$BUILD_FOLDER/bin/stillcached" --version | cut -d ' ' -f 2)-${3:-1}

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir "$stage/source"
cd "$stage/source"
cp -r "$here/debian" .
cat >debian/changelog <<EOF
stillcached ($version) unstable; urgency=medium

  * stillcached $version.

 -- $(sed -n 's/^Maintainer: //p' debian/control)  $(date -R ${SOURCE_DATE_EPOCH:+-d "@$SOURCE_DATE_EPOCH"})
EOF

if ! DEB_BUILD_OPTIONS=noautodbgsym dpkg-buildpackage --build=binary --no-sign >../log 2>&1; then
  cat ../log >&2
  exit 1
fi
package=stillcached_${version}_$(dpkg --print-architecture).deb
mv "../$package" "$output"
echo "$output/$package"
