#!/bin/bash
# Checks the Rust toolchain, and installs the Debian packages that a make target needs and the machine lacks.
#
# Usage: scripts/prepare.sh console|demo|test|instructions|simulate|check-documents|lint|bench|fuzz|arm64|yocto|deb|image|test-image
set -euo pipefail
cd "$(dirname "$0")/.."
# A service that is already installed must be found, so that it is left as it is.
PATH+=:/usr/sbin:/sbin
unpacked=$(realpath -m "${CARGO_TARGET_DIR:-target}/unpacked")
PATH+=:$unpacked/bin

fail() {
    echo "prepare.sh: $1" >&2
    exit 1
}

# PACKAGE:COMMAND is met by the command, wherever it came from.
build=(gcc:cc libc6-dev pkg-config:pkg-config clang:clang libclang-dev libdpdk-dev ca-certificates)
demo=(libvo-amrwbenc0 libopencore-amrwb0 espeak-ng:espeak-ng)
tests=(xmlsec1:xmlsec1 tshark:tshark wireshark-common:dumpcap sip-tester:sipp libxml2-utils:xmllint iproute2:ip ethtool:ethtool
    iputils-ping:ping procps:sysctl util-linux:unshare util-linux:setpriv nftables:nft kamailio:kamailio openssl:openssl
    openssh-server:sshd openssh-client:ssh groff-base:groff tmux:tmux prometheus:promtool libsofia-sip-ua-dev
    libsrtp2-dev libwolfssl-dev
    python3-authlib python3-requests chromium:chromium libnss3-tools:certutil zbar-tools:zbarimg
    bind9-dnsutils:dig curl:curl)
benchmarks=("${demo[@]}" chromium:chromium libnss3-tools:certutil
    dpdk-dev:dpdk-testpmd rtpengine-daemon:rtpengine kamailio:kamailio sip-tester:sipp jq:jq libwolfssl-dev
    iproute2:ip ethtool:ethtool iputils-ping:ping procps:pgrep util-linux:taskset)
image=(mmdebstrap:mmdebstrap uidmap:newuidmap fakeroot:fakeroot squashfs-tools:mksquashfs genimage:genimage
    grub-common:grub-mkstandalone dosfstools:mkfs.vfat mtools:mcopy e2fsprogs:mkfs.ext4 rauc:rauc openssl:openssl)
guest=(ovmf curl:curl openssh-client:ssh iproute2:ip iputils-ping:ping jq:jq util-linux:unshare qemu-system-x86:qemu-system-x86_64)
case ${1:-} in
console) needs=(nodejs:node npm:npm ca-certificates) ;;
demo) needs=("${build[@]}" "${demo[@]}") ;;
test) needs=("${build[@]}" "${demo[@]}" "${tests[@]}") ;;
instructions) needs=(gcc:cc libc6-dev valgrind:valgrind) ;;
simulate) needs=(gcc:cc libc6-dev) ;;
check-documents) needs=(gcc:cc libc6-dev libxml2-utils:xmllint) ;;
lint) needs=("${build[@]}" shellcheck:shellcheck python3-venv) ;;
bench) needs=("${build[@]}" "${benchmarks[@]}") ;;
fuzz) needs=("${build[@]}" g++:c++) ;;
arm64) needs=("${build[@]}" gcc-aarch64-linux-gnu:aarch64-linux-gnu-gcc libc6-dev-arm64-cross qemu-user:qemu-aarch64) ;;
yocto) needs=(python3-venv ca-certificates shellcheck:shellcheck) ;;
deb) needs=("${build[@]}" dpkg-dev:dpkg-shlibdeps) ;;
image) needs=("${build[@]}" "${image[@]}") ;;
test-image) needs=("${build[@]}" "${image[@]}" "${guest[@]}") ;;
*) fail "usage: prepare.sh console|demo|test|instructions|simulate|check-documents|lint|bench|fuzz|arm64|yocto|deb|image|test-image" ;;
esac

least=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
advice="Rust $least or later is needed, which is newer than Debian 12's: install it with rustup (https://rustup.rs)"
command -v cargo >/dev/null || fail "cargo is not installed. $advice"
version=$(cargo --version) || fail "cargo does not run. $advice"
read -r _ version _ <<<"$version"
printf '%s\n' "$least" "$version" | sort --version-sort --check=quiet ||
    fail "cargo is version $version. $advice, or run: rustup update"
if [[ $1 == lint ]] && ! { cargo fmt --version && cargo clippy --version; } &>/dev/null; then
    fail "rustfmt or clippy is missing. Run: rustup component add rustfmt clippy"
fi

is_met() {
    case $1 in
    *:*) command -v "${1#*:}" >/dev/null ;;
    *) dpkg-query --show --showformat '${db:Status-Status}\n' "$1" 2>/dev/null | grep -x installed >/dev/null ;;
    esac
}

missing=()
for need in "${needs[@]}"; do
    is_met "$need" || missing+=("${need%:*}")
done
((${#missing[@]})) || exit 0

if ! command -v apt-get >/dev/null; then
    echo "prepare.sh: there is no apt-get, so this goes on as if you had the equivalents of: ${missing[*]}" >&2
    exit 0
fi
as_root=(env DEBIAN_FRONTEND=noninteractive)
if ((EUID != 0)); then
    command -v sudo >/dev/null || fail "there is no sudo. As root, run: apt-get install ${missing[*]}"
    as_root=(sudo "${as_root[@]}")
fi
apt=("${as_root[@]}" apt-get)

# Debian starts a service when it installs one, unless this file forbids it. A machine's own policy is left alone.
policy=/usr/sbin/policy-rc.d
if [[ ! -e $policy && ! -L $policy ]]; then
    trap '"${as_root[@]}" rm -f "$policy"' EXIT
    printf '#!/bin/sh\nexit 101\n' | "${as_root[@]}" install -m 755 /dev/stdin "$policy"
fi
echo "Installing ${missing[*]}"
# One unreachable source should not stop an installation that the others can serve.
"${apt[@]}" update -qq || echo "prepare.sh: apt-get update failed, so the package lists may be old" >&2
# Installing QEMU would remove a qemu-utils that is newer than it.
if [[ ${missing[-1]} == qemu-system-x86 ]] && ! apt-get install --simulate --no-remove qemu-system-x86 &>/dev/null; then
    tests/image/unpack-qemu.sh qemu-system-x86 qemu-system-x86_64 "$unpacked"
    unset 'missing[-1]'
fi
"${apt[@]}" install -y -qq --no-install-recommends --no-remove "${missing[@]}" ||
    fail "apt-get could not install ${missing[*]}"
# The tests and benchmarks start their own servers. The packages' would listen on every address after the next boot.
for pair in kamailio:kamailio rtpengine-daemon:rtpengine-daemon openssh-server:ssh prometheus:prometheus; do
    server=${pair#*:}
    if [[ " ${missing[*]} " == *" ${pair%:*} "* ]]; then
        "${as_root[@]}" update-rc.d "$server" disable || echo "prepare.sh: disable the service $server yourself" >&2
    fi
done
