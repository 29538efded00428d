//! The site file's peers, patches, SIP core and TLS.

use mcptt::config::{MutualAid, Patch, Peer};
use sip::Flow;

use crate::{
    certificates::{Authority, TLS_FILES},
    support::{CREW, Folder, MINIMAL, assert_has, repository},
};

/// Starts on line 18.
const PEERING: &str = r#"[[peer]]
domain = "city.example"
address = "127.0.0.2"
transport = "tcp"
[[patch]]
id = "sip:incident@fire.example"
groups = ["sip:attack@fire.example", "sip:rescue@city.example"]
"#;

fn site(more: &str) -> String {
    format!("{MINIMAL}{CREW}{PEERING}{more}")
}

#[test]
fn each_key_reaches_its_field() {
    let more = "[[peer]]\ndomain = 'state.example'\naddress = '127.0.0.3'\ntransport = 'tls'\nmutual_aid = 'trusted'\n\
        probe = false\ncontrolling_identity = 'sip:c@state.example'\nterminating_identity = 'sip:t@state.example'\n\
        [sip_core]\naddress = '127.0.0.4:5080'\ndomain = 'ims.example'\n";
    let folder = Folder::with_site(site(&format!("{more}{TLS_FILES}listen_port = 5071")));
    Authority::new().enrol(&folder, "fire.example");
    folder.edit(
        "site.toml",
        "[network]",
        "controlling_identity = 'sip:c@x'\nterminating_identity = 'sip:t@x'\n[network]",
    );
    folder.edit(
        "site.toml",
        "members = [",
        "required = ['sip:guest@CITY.example']\nmembers = ['sip:guest@city.example', ",
    );
    folder.edit("site.toml", "implicit_affiliations = [", "implicit_affiliations = ['sip:rescue@city.example', ");
    folder.edit("site.toml", "answer_mode", "emergency_recipient = 'sip:guest@city.example'\nanswer_mode");
    let talkgate::Site { core, tls, servers, notes, .. } = folder.load();

    let state = Peer {
        mutual_aid: MutualAid::Trusted,
        probe: false,
        controlling_identity: "sip:c@state.example".into(),
        terminating_identity: "sip:t@state.example".into(),
        ..Peer::new("state.example", Flow::tls("127.0.0.3:5061".parse().unwrap()))
    };
    assert_eq!(core.peers, [Peer::new("city.example", Flow::tcp("127.0.0.2:5060".parse().unwrap())), state]);
    let groups = vec!["sip:attack@fire.example".into(), "sip:rescue@city.example".into()];
    assert_eq!(core.patches, [Patch { id: "sip:incident@fire.example".into(), groups }]);
    assert_eq!(core.sip_core, Some(Flow::udp("127.0.0.4:5080".parse().unwrap())));
    assert_eq!([core.controlling_identity, core.terminating_identity], ["sip:c@x", "sip:t@x"]);
    assert_eq!((&*core.groups[0].members[0].id, core.groups[0].members[0].required), ("sip:guest@city.example", true));
    assert_eq!(core.users[0].implicit_affiliations[0], "sip:rescue@city.example");
    assert_eq!((tls.unwrap().port, &*servers[2].domain, notes), (5071, "ims.example", vec![]));
}

#[test]
fn a_mistake_gets_its_line_and_its_cause() {
    let peer = |keys: &str| format!("[[peer]]\n{keys}\n[[patch]]");
    let far = "\"sip:rescue@city.example\"";
    let second =
        "[[patch]]\nid = 'sip:b@fire.example'\ngroups = ['sip:rescue@CITY.example', 'sip:c@city.example']\n[[patch]]";
    let many: String = (0..32).map(|number| format!("'sip:{number}@city.example',")).collect();
    for (from, to, wanted) in [
        ("\"city.example", "\"FIRE.example", "19: \"FIRE.example\" is this gateway's own domain"),
        ("127.0.0.2", "127.0.0.1", "20: 127.0.0.1:5060 is this gateway's own address"),
        ("127.0.0.2", "[::1]:5060", "20: address has \"[::1]:5060\", which is not an IPv4 address"),
        ("127.0.0.2", "127.0.0.2:0", "20: address has \"127.0.0.2:0\", which is not an IP address with or"),
        ("127.0.0.2", "224.0.0.1", "20: address has \"224.0.0.1\", which is not the address of one host"),
        ("\"tcp\"", "\"TCP\"", "21: transport has \"TCP\", which is not one of its choices; did you mean \"tcp\"?"),
        ("\"tcp\"", "\"tls\"", "21: transport is \"tls\", and the site has no [tls]"),
        ("[[patch]]", &peer("domain = 'City.example'"), "23: duplicate: \"City.example\" is already another peer's"),
        ("[[patch]]", &peer("domain = 'b'\naddress = '127.0.0.2:5060'"), "24: duplicate: 127.0.0.2:5060 is already"),
        ("[[patch]]", &peer("domain = 'b'\naddress = '127.0.0.2:1'\ntransport = 'tcp'"), "24: city.example is also at"),
        ("[[patch]]", "[sip_core]\n[[patch]]", "22: [sip_core] has no address"),
        ("[[patch]]", "[tls]\nlisten_port = 5060\n[[patch]]", "23: listen_port and sip_port are both 5060"),
        ("incident@fire", "incident@city", "23: id has \"sip:incident@city.example\", which is not in this gateway's"),
        ("sip:incident", "sip:attack", "23: duplicate: \"sip:attack@fire.example\" is already the group on line 15"),
        ("sip:incident", "sip:pump", "23: duplicate: \"sip:pump@fire.example\" is already the user on line 12"),
        (far, "", "24: a patch needs two or more groups"),
        (far, &many, "24: there are 33 groups in this patch, and the limit is 32"),
        (far, "'sip:attack@fire.example'", "24: duplicate"),
        (far, "'sip:rescue@fire.example'", "24: groups has \"sip:rescue@fire.example\", which is not a group of"),
        (far, "'sip:rescue@ctiy.example'", "did you mean \"sip:rescue@city.example\"?"),
        ("members = [", "members = ['sip:a@elsewhere.test', ", "; add a [[peer]] for its domain, or a [[user]]"),
        ("[[patch]]", second, "27: duplicate: \"sip:rescue@city.example\" is already the patched group on line 24"),
        ("domain", "controlling_identity = 'sip:mcptt@fire.example'\ndomain", "2: \"sip:mcptt@fire.example\" is the"),
    ] {
        assert_has(&Folder::with_site(site("").replacen(from, to, 1)).talkgate("check").failure(1), wanted);
    }
}

#[test]
fn a_mistake_in_the_tls_files_is_named_and_the_key_is_not_quoted() {
    let (folder, authority) = (Folder::with_site(""), Authority::new());
    authority.enrol(&folder, "fire.example");
    folder.write("other.key", folder.read("own.key"));
    folder.write("cut.key", &folder.read("own.key")[..100]);
    authority.certify(&folder, "city.example");
    for (from, to, wanted) in [
        ("own.pem", "absent.pem", "site.toml:26: absent.pem: cannot read the file"),
        ("own.pem", "own.key", "site.toml:26: own.key: there is no certificate in PEM form"),
        ("own.key", "cut.key", "site.toml:27: cut.key: there is no unencrypted private key in PEM form"),
        ("own.key", "other.key", "site.toml:27: key has \"other.key\", which is not the certificate's key"),
        ("authority = 'authority.pem'", "", "site.toml:25: [tls] has no authority"),
    ] {
        folder.write("site.toml", site(&TLS_FILES.replace(from, to)).replace("\"tcp\"", "\"tls\""));
        let message = folder.talkgate("check").failure(1);
        assert!(message.starts_with(wanted) && !message.contains("MIG"), "{message}");
    }
    folder.write("site.toml", site(TLS_FILES));
    folder.write("own.pem", format!("\u{feff}{}", folder.read("own.pem").replace('\n', "\r\n")));
    assert_has(&folder.talkgate("check").success(), "note: site.toml:26: the certificate does not name fire.example");
}

#[test]
fn the_example_pair_fits_together() {
    let load = |name| talkgate::Site::load(&repository(&format!("docs/examples/{name}.toml"))).unwrap();
    let [county, city] = ["county", "city"].map(load);
    for (one, other) in [(&county, &city), (&city, &county)] {
        let peer = &one.core.peers[0];
        assert_eq!((&peer.domain, peer.flow.remote, one.notes.len()), (&other.core.domain, other.core.address, 0));
    }
    assert_eq!(county.core.patches[0].groups[1], city.core.groups[0].id);
    assert_ne!(county.state_dir, city.state_dir);
}
