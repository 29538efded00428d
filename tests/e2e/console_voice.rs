//! A console's live audio under DPDK, where its handset has no port of the kernel's.

#[allow(dead_code, reason = "the tests of the command use the rest")]
#[path = "../../firmware/talkgate/tests/command/voice/client.rs"]
mod client;

use std::{fs, net::SocketAddr};

use audio::{Codec, Mode};
use handset::{Event, Handset};
use serde_json::json;

use self::client::{Console, TONE_FRAMES, assert_tone, tone};
use crate::gateway::{Driver, Family, GROUP, Gateway, PASSWORD, id};
use crate::process::{PATIENCE, eventually, in_own_network};

#[test]
fn consoles_hear_a_radio_and_are_heard_under_dpdk() {
    in_own_network(|| {
        let gateway = Gateway::start(Driver::Dpdk, Family::V4, "challenge_every_request = true\n[web]\nport = 8443");
        let (file, pump) = (gateway.path("site.toml"), format!("id = '{}'\n", id("pump")));
        let site = fs::read_to_string(&file).unwrap().replace(&pump, &format!("{pump}allow = ['console-dispatch']\n"));
        fs::write(file, site).unwrap();
        gateway.ask("reload");
        eventually("HTTPS was served", || gateway.daemon.log().contains("serving https://"));
        let (web, authority) = (SocketAddr::new(gateway.address.ip(), 8443), gateway.path("state/authority.pem"));
        let (authority, codec) = (fs::read_to_string(authority).unwrap(), Codec::load().unwrap());
        let chief = gateway.handset("chief", |_| {});
        let mut consoles = [(); 4].map(|()| Console::open(web, &authority, ["pump", PASSWORD], None).unwrap());
        consoles.iter_mut().for_each(|console| console.listen(&[GROUP]));

        consoles[0].talk(json!({ "group": GROUP }), 500.0);
        let heard = chief.listen(PATIENCE, TONE_FRAMES);
        assert_tone(&codec.decode(heard.iter().map(|voice| &voice.frame)).unwrap(), 500.0);
        for console in &mut consoles[1..] {
            let call = console.call_with("group", GROUP);
            assert_tone(&console.hear(&call), 500.0);
        }

        chief.act(Handset::press);
        chief.wait_for(PATIENCE, |event| matches!(event, Event::Granted { .. })).unwrap();
        chief.act(|handset, now| handset.speak(now, codec.encode(&tone(700.0), Mode::Fastest).unwrap()));
        for console in &mut consoles {
            let call = console.call_with("talker", &id("chief"));
            assert_tone(&console.hear(&call), 700.0);
        }
    });
}
