#!/bin/bash
# Unpacks one of Debian's QEMU packages, and those of its dependencies that the machine lacks, without installing them.
#
# Usage: tests/image/unpack-qemu.sh PACKAGE COMMAND FOLDER, which leaves FOLDER/bin/COMMAND
set -euo pipefail
package=$1 command=$2
mkdir -p "$3/bin" "$3/debs"
cd "$3/debs"
apt-get install --simulate --no-install-recommends "$package" | awk '$1 == "Inst" { print $2 }' |
    xargs apt-get download -qq -o APT::Sandbox::User=root
for deb in ./*.deb; do
    dpkg-deb --extract "$deb" ..
    rm "$deb"
done

install -m 755 /dev/stdin "../bin/$command" <<'END'
#!/bin/sh
root=${0%/bin/*} machine=$(uname -m)-linux-gnu
export LD_LIBRARY_PATH="$root/usr/lib/$machine:$root/lib/$machine" QEMU_MODULE_DIR="$root/usr/lib/$machine/qemu"
exec "$root/usr/bin/${0##*/}" -L "$root/usr/share/qemu" -L "$root/usr/share/seabios" "$@"
END
