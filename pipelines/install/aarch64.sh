#!/usr/bin/env bash
# aarch64.sh FOLDER: puts Debian's Python for aarch64 and the dependencies' wheels there, and writes FOLDER/python,
# which runs that Python under qemu-user. It needs Debian's qemu-user, and changes nothing outside the folder.
set -euo pipefail
mkdir -p "$1"/{lists/partial,debs/partial,root}
folder=$(realpath "$1")
checkout=$(realpath "$(dirname "$0")/../..")
touch "$folder/status"
apt_get() {
    apt-get --quiet --yes -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1 \
        -o Dir::State::Lists="$folder/lists" -o Dir::State::Status="$folder/status" \
        -o Dir::Cache="$folder" -o Dir::Cache::Archives="$folder/debs" "$@"
}
apt_get update
apt_get install --download-only --no-install-recommends python3 libstdc++6 libgomp1
for package in "$folder"/debs/*.deb; do dpkg-deb --extract "$package" "$folder/root"; done

version=$(readlink "$folder/root/usr/bin/python3")
python3 -m pip install --quiet --upgrade --target "$folder/packages" --only-binary :all: \
    --python-version "${version#python}" --platform manylinux2014_aarch64 --platform=manylinux_2_{24,26,27,28,31,34}_aarch64 \
    --constraint "$checkout/constraints.txt" $(python3 -c "
import tomllib
print(*tomllib.load(open('$checkout/pyproject.toml', 'rb'))['project']['dependencies'])")

cat > "$folder/python" <<SCRIPT
#!/bin/sh
export PYTHONPATH="$folder/packages:$checkout" XDG_CACHE_HOME="$folder/cache"
exec qemu-aarch64 -cpu neoverse-n1 -L "$folder/root" "$folder/root/usr/bin/python3" "\$@"
SCRIPT
chmod +x "$folder/python"
