#!/bin/bash
# Builds a Debian package for this machine's architecture and release.
#
# Usage: [TALKGATE=FILE] [CONSOLE=FOLDER] [VERSION=TEXT] board/deb/build.sh
cd "$(dirname "$0")/../.." || exit
# shellcheck source=board/build.bash
source board/build.bash

arch=$(dpkg --print-architecture) version=${VERSION:-$release}
dpkg --validate-version "$version"
need_console
need_talkgate "$arch"
make_work_folder
root=$work/debian/talkgate

DESTDIR=$root board/install package
install -D -s "$TALKGATE" "$root/usr/bin/talkgate"
install -D -m 644 board/deb/default "$root/etc/default/talkgate"
install -D -m 644 LICENSE "$root/usr/share/doc/talkgate/copyright"
cp -r README.md docs "$root/usr/share/doc/talkgate"
# /etc/default/talkgate names this path. A change to that file would make dpkg stop and ask during an upgrade.
ln -s guides/appliance.md "$root/usr/share/doc/talkgate/docs/appliance.md"
for completions in bash:bash-completion/completions/talkgate zsh:zsh/vendor-completions/_talkgate \
    fish:fish/vendor_completions.d/talkgate.fish; do
    "$TALKGATE" completions "${completions%:*}" | install -D -m 644 /dev/stdin "$root/usr/share/${completions#*:}"
done
"$TALKGATE" man | gzip -9n | install -D -m 644 /dev/stdin "$root/usr/share/man/man1/talkgate.1.gz"

install -D -t "$root/DEBIAN" board/deb/{postinst,prerm,postrm}
# dpkg-shlibdeps insists on a source package around it.
touch "$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O debian/talkgate/usr/bin/talkgate | sed 's/^shlibs:Depends=//')
[[ $libraries =~ librte-eal([0-9]+) ]] || fail "$TALKGATE is not linked with Debian's DPDK"
echo /etc/default/talkgate >"$root/DEBIAN/conffiles"
sed -e "s/@VERSION@/$version/; s/@ARCH@/$arch/; s/@LIBRARIES@/$libraries/; s/@DPDK@/${BASH_REMATCH[1]}/g" \
    -e "s/@SIZE@/$(du -sk "$root" | cut -f1)/" board/deb/control >"$root/DEBIAN/control"

mkdir -p "$target/deb"
result=$target/deb/talkgate_${version}_$arch.deb
dpkg-deb --root-owner-group -Zzstd -z9 --build "$root" "$result" >/dev/null
echo "Built $result"
