//! The commands that the board's scripts rest on. `make test-image` tries them on a flashed box.

use crate::support::{Folder, MINIMAL, assert_has};

#[test]
fn health_needs_an_answer_on_the_sip_port() {
    let (folder, address) = Folder::runnable("");
    assert_has(&folder.talkgate("health").failure(3), "the gateway is not running");
    let _daemon = folder.start();
    assert_eq!(folder.talkgate("health --steady 1").success(), "healthy: the gateway answers on SIP over UDP\n");
    assert!(folder.json("status")["uptime_s"].as_u64().unwrap() >= 1);

    folder.edit("site.toml", &format!("sip_port = {}", address.port()), "sip_port = 9");
    assert_has(&folder.talkgate("health").failure(1), &format!("does not answer SIP over UDP at {}:9", address.ip()));
}

#[test]
fn the_link_is_printed_for_either_driver_and_despite_a_broken_user() {
    let folder = Folder::with_site(format!("{MINIMAL}[[user]]\nid = 7\n"));
    assert_eq!(folder.talkgate("site-network").success(), "socket 127.0.0.1/24 - - 1500 1 \n");

    let link = "dpdk = { prefix_len = 16, router = '127.0.0.9', vlan = 7, mtu = 1400, cores = 2, eal = ['-l', '2,3'] }";
    folder.write("site.toml", format!("{MINIMAL}{link}"));
    assert_eq!(folder.talkgate("site-network").success(), "socket 127.0.0.1/16 127.0.0.9 7 1400 2 -l 2,3\n");
    folder.write("site.toml", format!("{MINIMAL}driver = 'dpdk'\ndpdk.eal = [\"a\\nb\"]"));
    let line = folder.talkgate("site-network").success();
    assert!(line.starts_with("dpdk 127.0.0.1/24 ") && line.lines().count() == 1, "{line}");
}

#[test]
fn a_second_address_is_printed_with_its_network_and_must_be_of_the_other_ip_version() {
    let folder = Folder::with_site(MINIMAL);
    assert_eq!(folder.talkgate("site-second-address").success(), "- -\n");
    let link = "dpdk = { second_prefix_len = 48, second_router = 'fe80::1' }";
    folder.write("site.toml", format!("{MINIMAL}second_address = 'fd00::1'\n{link}"));
    assert_eq!(folder.talkgate("site-second-address").success(), "fd00::1/48 fe80::1\n");

    for (keys, cause) in [
        ("second_address = '127.0.0.2'", "is not an IPv6 address"),
        (link, "there is no second address"),
        ("second_address = 'fd00::1'\ndpdk.second_router = '127.0.0.9'", "is not a neighbour of fd00::1"),
        ("second_address = 'fd00::1'\ndpdk.mtu = 1000", "1280"),
    ] {
        folder.write("site.toml", format!("{MINIMAL}{keys}"));
        assert_has(&folder.talkgate("check").failure(1), cause);
    }
}

#[test]
fn update_says_when_it_is_not_on_an_image() {
    assert_has(&Folder::with_site(MINIMAL).run("update new.raucb").failure(1), "this is not a Talkgate image");
}
