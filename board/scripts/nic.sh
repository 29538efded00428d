# Finds the radio-side NIC, and moves it between the kernel and DPDK.
# shellcheck shell=sh
run=/run/talkgate-port
vlan_interface=talkgate-vlan

# Prints the folder in /sys of the device that RADIO names.
nic_search() {
    case $RADIO in
    auto)
        for device in /sys/bus/pci/devices/*; do
            if grep -qs ^0x0200 "$device/class"; then
                readlink -f "$device"
                return
            fi
        done
        set -- /sys/class/net/e*/device
        ;;
    ??:??:??:??:??:??)
        set --
        for interface in /sys/class/net/*; do
            if [ -e "$interface/device" ] && grep -qix "$RADIO" "$interface/address"; then set -- "$interface/device"; fi
        done
        ;;
    ????:??:??.?) set -- "/sys/bus/pci/devices/$RADIO" ;;
    *) set -- "/sys/class/net/$RADIO/device" ;;
    esac
    [ -e "${1:-}" ] && readlink -f "$1" | sed 's|/virtio[0-9]*$||'
}

# Sets `nic` to that folder, or to nothing. It is remembered, because a NIC that DPDK has lacks a name and an address.
nic_find() {
    nic='' named=''
    [ ! -f $run/nic ] || read -r nic named <$run/nic
    if [ "$named" = "$RADIO" ] && [ -e "$nic" ]; then return; fi
    if [ -e "$nic" ]; then
        nic_to_kernel || true
        rm -f /run/systemd/network/10-talkgate-radio.network
    fi
    nic=''
    rm -f $run/nic
    [ -n "$RADIO" ] || return 0
    udevadm settle --timeout=30 || true
    if nic=$(nic_search); then echo "$nic $RADIO" >$run/nic; else echo "RADIO is $RADIO, but there is no such NIC"; fi
}

nic_driver() {
    basename "$(readlink "$nic/driver")"
}

# Prints the kernel's name for the NIC.
nic_name() {
    for interface in "$nic"/net/* "$nic"/virtio*/net/*; do
        if [ -e "$interface" ]; then
            basename "$interface"
            return
        fi
    done
    return 1
}

# Usage: nic_rebind DRIVER, where an empty one is the kernel's own choice.
nic_rebind() {
    echo "$1" >"$nic/driver_override" || return
    [ ! -e "$nic/driver" ] || echo "${nic##*/}" >"$nic/driver/unbind" || return
    echo "${nic##*/}" >/sys/bus/pci/drivers_probe
}

# Keeps networkd from running DHCP on the NIC, and from removing the site's address.
nic_reserve() {
    network=/run/systemd/network/10-talkgate-radio.network
    if [ -f $network ] || ! name=$(nic_name); then return 0; fi
    mkdir -p ${network%/*}
    printf '[Match]\nMACAddress=%s\n\n[Link]\nUnmanaged=yes\n' "$(cat "/sys/class/net/$name/address")" >$network
    if systemctl --quiet is-active systemd-networkd.service; then networkctl reload || true; fi
}

# A gateway that was killed on AF_XDP leaves its program on the interface `name`, and the next could not attach its own.
nic_drop_xdp() {
    ip link set dev "$name" xdp off || true
}

# Leaves the NIC with the kernel, up and with no address, and sets `name`.
nic_to_kernel() {
    case $(nic_driver) in
    vfio-pci | uio_pci_generic | '')
        [ ! -e "$nic/driver_override" ] || nic_rebind '' || return
        # udev renames it.
        udevadm settle --timeout=15 || true
        ;;
    esac
    nic_reserve
    name=$(nic_name) || return
    [ ! -e /sys/class/net/$vlan_interface ] || ip link delete $vlan_interface
    nic_drop_xdp
    ip -4 address flush dev "$name"
    ip -6 address flush dev "$name" scope global
    ip link set "$name" up
}

# Usage: nic_add_address ADDRESS/PREFIX ROUTER
nic_add_address() {
    case $1 in
    -) return 0 ;;
    *:*) ip address add "$1" dev "$name" nodad ;;
    *) ip address add "$1" dev "$name" ;;
    esac || return
    [ "$2" = - ] || ip route replace default via "$2" dev "$name" metric 4096 onlink || true
}

# Usage: nic_address ADDRESS/PREFIX ROUTER VLAN MTU SECOND/PREFIX SECOND_ROUTER, with - for what there is not.
nic_address() {
    # Setting the same address again would cut the operator off, each time that a failing gateway restarts.
    if grep -qsxF "$nic $*" $run/address && ip -o address show | grep -qF " $1 "; then return; fi
    nic_to_kernel || return
    ip link set "$name" mtu "$4"
    # A gateway that was killed on af_packet leaves this set.
    case $1$5 in *:*) echo 0 >"/proc/sys/net/ipv6/conf/$name/disable_ipv6" ;; esac
    if [ "$3" != - ]; then
        ip link add link "$name" name $vlan_interface up type vlan id "$3" || return
        name=$vlan_interface
    fi
    nic_add_address "$1" "$2" && nic_add_address "$5" "$6" || return
    echo "$nic $*" >$run/address
}

# Usage: nic_for_xdp QUEUES. AF_XDP sees only the queues that it has sockets on, and no VLAN tag that the NIC has removed.
nic_for_xdp() {
    ethtool --set-channels "$name" combined "$1" >/dev/null 2>&1
    ethtool --features "$name" rxvlan off rx-vlan-filter off >/dev/null 2>&1
    [ ! -e "/sys/class/net/$name/queues/rx-$1" ] || { echo "ethtool cannot leave $name only $1 receive queues" && return 1; }
}

# DPDK asks vfio-pci for MSI-X even on a NIC that has none, and then gets no interrupts. This prints its argument for
# such a NIC, from the list of PCI capabilities that byte 52 points to. MSI-X is number 17, and MSI is 5.
nic_vfio_interrupt() {
    od -An -v -tu1 -w1 -N256 "$nic/config" | awk '{ byte[NR - 1] = $1 } END {
        for (at = byte[52]; at >= 64 && seen++ < 48; at = byte[at + 1]) has[byte[at]] = 1
        if (NR == 256 && !has[17]) print "--vfio-intr=" (has[5] ? "msi" : "legacy") }'
}

# Usage: nic_to_dpdk vfio-pci|uio_pci_generic. Prints the cause if it fails.
nic_to_dpdk() {
    [ -e "/sys/bus/pci/devices/${nic##*/}" ] || { echo "the NIC is not on PCI" && return 1; }
    [ "$1" != vfio-pci ] || [ -e "$nic/iommu_group" ] || { echo "there is no IOMMU" && return 1; }
    modprobe "$1" 2>&1 || return
    nic_reserve >&2
    [ "$(nic_driver)" = "$1" ] || nic_rebind "$1" || true
    [ "$(nic_driver)" = "$1" ] || { echo "the driver refused the NIC" && return 1; }
    # udev sets the owner of a new device, and must not do so after us.
    udevadm settle --timeout=15 || true
    if [ "$1" = vfio-pci ]; then
        chown talkgate "/dev/vfio/$(basename "$(readlink "$nic/iommu_group")")" 2>&1
    else
        chown talkgate "/dev/$(ls "$nic/uio")" "$nic/config" "$nic"/resource[0-9]* 2>&1
    fi
}
