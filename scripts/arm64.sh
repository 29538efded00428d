#!/bin/bash
# Runs a command in an environment where cargo builds for ARM64 with DPDK, and runs what it builds under qemu-user.
#
# Usage: scripts/arm64.sh cargo build --release
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
PATH+=:$HOME/.cargo/bin

target=aarch64-unknown-linux-gnu
libraries=(libc6-dev libgcc-s1 libdpdk-dev libvo-amrwbenc0 libopencore-amrwb0)
least=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$repository/Cargo.toml")
cache=${XDG_CACHE_HOME:-$HOME/.cache}/talkgate
scratch=$cache/arm64-unfinished

fail() {
    echo "arm64.sh: $1" >&2
    exit 1
}

# Gives apt a state of its own, in which ARM64 is native and nothing is installed. The sources are the machine's.
start_apt() {
    [[ ! -e $scratch/apt.conf ]] || return 0
    mkdir -p "$scratch"/{lists,archives}/partial
    touch "$scratch/status"
    cat >"$scratch/apt.conf" <<EOF
#clear APT::Architectures;
#clear APT::Update;
#clear DPkg;
APT::Architecture "arm64";
APT::Architectures { "arm64"; "$(dpkg --print-architecture)"; };
APT::Sandbox::User "$(id -un)";
Acquire::Languages "none";
Acquire::Retries "3";
Dir::Cache "$scratch";
Dir::Cache::pkgcache "pkgcache.bin";
Dir::State "$scratch";
Dir::State::status "$scratch/status";
EOF
    # One unreachable source should not stop a download that the others can serve.
    private apt-get -qq update || echo "arm64.sh: apt-get update failed for some sources" >&2
}

private() { "$1" -c "$scratch/apt.conf" "${@:2}"; }

# unpack FOLDER DEB...
unpack() {
    local deb link
    for deb in "${@:2}"; do
        dpkg-deb --extract "$deb" "$1"
    done
    # An absolute link would lead out of the folder, to the machine's own files.
    while IFS= read -r -d '' link; do
        ln -sfnr "$1$(readlink "$link")" "$link"
    done < <(find "$1" -type l -lname '/*' -print0)
}

# wrapper FILE LINE: a script that runs LINE, in which $root is the script's folder.
wrapper() {
    # shellcheck disable=SC2016
    printf '#!/bin/sh\nroot=${0%%/*}\n%s "$@"\n' "$2" >"$1"
    chmod 755 "$1"
}

make_sysroot() {
    local root=$scratch/sysroot
    echo "Downloading ARM64 libraries into $sysroot" >&2
    start_apt
    private apt-get -qq install --download-only --no-install-recommends "${libraries[@]}" ||
        fail "the machine's apt sources did not give these for arm64, as Debian's do: ${libraries[*]}"
    unpack "$root" "$scratch"/archives/*.deb
    # qemu-user shows a program the sysroot's files in place of the machine's, so only what a build needs may stay.
    find "$root" "$root/usr" -mindepth 1 -maxdepth 1 ! -name usr ! -name lib ! -name include -exec rm -rf {} +
    # Debian 13 keeps everything under /usr.
    [[ -e $root/lib ]] || ln -s usr/lib "$root/lib"
    # shellcheck disable=SC2016
    wrapper "$root/cc" 'exec aarch64-linux-gnu-gcc --sysroot="$root"'
    mv -T "$root" "$sysroot"
}

# dependency PACKAGE PREFIX: the name of what it depends on that starts so.
dependency() {
    private apt-cache depends "$1" | grep -o -m1 "Depends: $2[^:]*" | cut -d' ' -f2
}

# rustup's compiler rejects Debian's standard library, so Debian's compiler comes with it.
make_compiler() {
    local root=$scratch/rust host version std llvm tool
    local advice="Run: rustup target add $target"
    echo "Downloading Debian's Rust compiler into $compiler" >&2
    start_apt
    host=$(dpkg --print-architecture)
    version=$(private apt-cache show --no-all-versions "rustc-web:$host" | sed -n 's/^Version: //p') ||
        fail "Rust has no library for ARM64 here, and apt has no rustc-web. $advice"
    dpkg --compare-versions "$version" ge "$least" ||
        fail "Rust has no library for ARM64 here, and apt's rustc-web is $version, older than $least. $advice"
    std=$(dependency "libstd-rust-web-dev:$host" libstd-rust-web-) || fail "rustc-web has no library. $advice"
    llvm=$(dependency "$std:$host" libllvm) || fail "rustc-web has no LLVM. $advice"
    mkdir "$scratch/debs"
    (cd "$scratch/debs" && private apt-get -qq download "$llvm:$host" "rustc-web:$host=$version" \
        {libstd-rust-web-dev,"$std"}:{"$host",arm64}="$version") || fail "rustc-web did not download. $advice"
    unpack "$root" "$scratch"/debs/*.deb
    for tool in rustc rustdoc; do
        wrapper "$root/$tool" \
            "LD_LIBRARY_PATH=\$root/usr/lib/$(cc -dumpmachine):\$root/usr/lib exec \$root/usr/bin/$tool --sysroot \$root/usr"
    done
    has_target "$root/rustc" || fail "Debian's compiler does not work here. $advice"
    mv -T "$root" "$compiler"
}

has_target() {
    local folder
    folder=$("$1" --print target-libdir --target "$target") && compgen -G "$folder/libstd-*.rlib" >/dev/null
}

add_target() {
    command -v rustup >/dev/null && timeout 120 rustup target add "$target" &>/dev/null && has_target "${RUSTC:-rustc}"
}

(($#)) || fail "usage: arm64.sh COMMAND..."
[[ $cache =~ ^/[[:alnum:]/._+@-]+$ ]] ||
    fail "pkg-config cannot work under '$cache'. Set XDG_CACHE_HOME to an absolute path of letters, digits and /._+@-"
command -v apt-get >/dev/null || fail "the ARM64 libraries come from Debian's packages, and there is no apt-get"
"$repository/scripts/prepare.sh" arm64 >&2

# The names change with what the folders must hold, so none goes stale.
sysroot=$cache/arm64-sysroot-$({ grep -E '^(VERSION_)?ID=' /etc/os-release && echo "${libraries[*]}"; } | sha256sum | cut -c1-8)
compiler=$cache/arm64-rust-for-$least

mkdir -p "$cache"
exec {lock}>"$cache/arm64.lock"
flock "$lock"
rm -rf "$scratch"
trap 'rm -rf "$scratch"' EXIT
[[ -d $sysroot ]] || make_sysroot
if ! has_target "${RUSTC:-rustc}"; then
    [[ -d $compiler ]] || add_target || make_compiler
    [[ ! -d $compiler ]] || export RUSTC=$compiler/rustc RUSTDOC=$compiler/rustdoc
fi
rm -rf "$scratch"
trap - EXIT
exec {lock}>&-

export ARM64_SYSROOT=$sysroot
export CARGO_BUILD_TARGET=$target
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=$sysroot/cc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L $sysroot"
export CC_aarch64_unknown_linux_gnu=$sysroot/cc
export AR_aarch64_unknown_linux_gnu=aarch64-linux-gnu-ar
export BINDGEN_EXTRA_CLANG_ARGS_aarch64_unknown_linux_gnu=--sysroot=$sysroot
export PKG_CONFIG_ALLOW_CROSS=1 PKG_CONFIG_SYSROOT_DIR=$sysroot
export PKG_CONFIG_LIBDIR=$sysroot/usr/lib/aarch64-linux-gnu/pkgconfig
unset PKG_CONFIG_PATH
exec "$@"
