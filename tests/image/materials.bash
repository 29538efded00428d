# Builds the disk, with a site and a key on its FAT partition, and the stick of bundles. The keys are made for this run.
# shellcheck shell=bash disable=SC2154

make_signer() {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=updates \
        -keyout "$work/$1.key" -out "$work/$1.pem" 2>/dev/null
}

# Usage: build image|bundle VERSION SIGNER [OVERLAY]
build() {
    VERSION=$2 KEY=$work/$3.key CERT=$work/$3.pem KEYRING='' OVERLAY=${4:-} IMAGE_OUT=$work \
        board/image/build.sh "$1" qemu &>>"$work/build.log" || fail "$(tail "$work/build.log")"
}

make_disk() {
    build image first owner
    mv "$work/talkgate-qemu.img" "$work/disk.img"
    truncate --size 4G "$work/disk.img"
    cp /usr/share/OVMF/OVMF_VARS_4M.fd "$work/variables.fd"
    ssh-keygen -q -t ed25519 -N '' -C operator -f "$work/operator"
    # As Windows PowerShell would save it.
    sed 's/$/\r/' "$work/operator.pub" | iconv -t UTF-16 >"$work/authorized_keys"
    "$TALKGATE" bench site --address "$gateway" "${roster[@]}" -- --no-telemetry >"$work/site.toml"
    mcopy -i "$work/disk.img@@1M" "$work/site.toml" "$work/authorized_keys" ::talkgate/
}

make_stick() {
    # A release that starts, reports ready and feeds its watchdog, but that no SIP over TCP reaches.
    local units=$work/deaf/usr/lib/systemd/system
    mkdir -p "$units"/talkgate{,-health}.service.d
    printf '[Service]\nIPAddressDeny=any\n' >"$units/talkgate.service.d/deaf.conf"
    # Its time runs from when it is up, however slow the emulator is.
    printf '[Unit]\nAfter=talkgate.service\n' >"$units/talkgate-health.service.d/deaf.conf"
    sed 's/^HEALTH_SECONDS=.*/HEALTH_SECONDS=120/' board/profiles/qemu.conf |
        install -D -m 644 /dev/stdin "$work/deaf/usr/lib/talkgate/profile"

    build bundle second owner
    build bundle deaf owner "$work/deaf"
    rauc resign --keyring="$work/owner.pem" --signing-keyring="$work/forger.pem" \
        --key="$work/forger.key" --cert="$work/forger.pem" \
        "$work"/talkgate-qemu-{second,forged}.raucb &>>"$work/build.log" || fail "$(tail "$work/build.log")"
    cp "$work"/talkgate-qemu-{second,damaged}.raucb
    dd if=/dev/zero of="$work/talkgate-qemu-damaged.raucb" bs=4k seek=2000 count=1 conv=notrunc status=none
    mkfs.vfat -C -n STICK "$work/stick.img" $((1536 * 1024)) >/dev/null
    mcopy -i "$work/stick.img" "$work"/*.raucb ::
    rm "$work"/*.raucb
}

make_materials() {
    make_signer owner
    make_signer forger
    make_disk
    make_stick
}
