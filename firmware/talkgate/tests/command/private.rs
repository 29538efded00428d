//! The keys for private calls and functional aliases.

use std::net::UdpSocket;

use bodies::{AliasPresence, Builder, McpttInfo, alias::Alias};
use mcptt::config::Right;

use crate::{
    handset::Handset,
    support::{CREW, Folder, MINIMAL, assert_has},
};

fn with_chiefs(keys: &str) -> Folder {
    Folder::with_site(format!("{MINIMAL}{}", CREW.replace("answer_mode", &format!("{keys}\nanswer_mode"))))
}

#[test]
fn a_list_withdraws_its_any_user_right_unless_allow_names_it() {
    let rights = [Right::PrivateCallToAnyUser, Right::ToReceivePrivateCallFromAnyUser];
    for (key, right) in ["may_call", "callable_from"].into_iter().zip(rights) {
        let list = format!("{key} = ['sip:pump@fire.example', 'sip:medic@ems.example']");
        let site = with_chiefs(&list).load();
        assert_eq!(rights.map(|it| site.core.users[0].rights.allows(it)), rights.map(|it| it != right));
        assert_eq!(site.notes, []);

        let site = with_chiefs(&format!("{list}\nallow = ['{}']", right.name())).load();
        assert!(site.core.users[0].rights.allows(right));
        assert_has(&site.notes[0].cause, &format!("{key} has no effect"));
    }
}

#[test]
fn a_recipient_who_cannot_be_reached_gets_a_note() {
    let output = with_chiefs("emergency_recipient = 'sip:medic@ems.example'").talkgate("check").success();
    assert_has(&output, "sip:medic@ems.example, who is not a user of this site");
}

#[test]
fn may_call_decides_a_real_call() {
    let (folder, address) = Folder::runnable("");
    folder.edit("site.toml", "answer_mode", "may_call = ['sip:medic@ems.example']\nanswer_mode");
    folder.edit("site.toml", "[[group]]", "may_call = ['sip:chief@fire.example']\n[[group]]");
    let _daemon = folder.start();
    let [mut chief, mut pump] = ["chief", "pump"].map(|user| Handset::udp(address, user));
    let media = [(); 2].map(|()| UdpSocket::bind((address.ip(), 0)).unwrap());
    assert_eq!((chief.register("hunter2"), pump.register("hunter2")), (200, 200));
    assert_eq!(chief.call("pump", &media[0]), 403);
    assert_eq!(folder.json("why chief")[0]["setting"], "user.may_call");

    std::thread::scope(|scope| {
        scope.spawn(|| chief.answer(&media[0]));
        assert_eq!(pump.call("chief", &media[1]), 200);
    });
    let calls = folder.talkgate("calls").success();
    assert_eq!(calls.lines().nth(1).unwrap().split_whitespace().collect::<Vec<_>>()[..2], ["chief", "private"]);
}

#[test]
fn users_shows_aliases_and_pre_established_sessions() {
    let (folder, address) = Folder::runnable("pre_established_identity = 'sip:ready@fire.example'");
    let (id, user) = ("sip:command@fire.example".to_owned(), "sip:chief@fire.example".to_owned());
    folder.edit("site.toml", "[[group]]", &format!("[[alias]]\nid = '{id}'\nusers = ['{user}']\n[[group]]"));
    let _daemon = folder.start();
    let (mut chief, media) = (Handset::udp(address, "chief"), UdpSocket::bind((address.ip(), 0)).unwrap());
    assert_eq!(chief.register("hunter2"), 200);
    let info = McpttInfo { request_uri: Some(user.clone()), ..McpttInfo::default() };
    let aliases = vec![Alias { id, status: None }];
    let presence = AliasPresence { entity: user, tuple_id: "a".into(), aliases, ..AliasPresence::default() };
    assert_eq!(chief.publish(Builder::new().with(&info).with(&presence)), 200);
    assert_eq!(chief.pre_establish("ready", &media), 200);

    let users = folder.talkgate("users chief").success();
    let under = |heading| users.lines().nth(1).unwrap()[users.find(heading).unwrap()..].split(' ').next().unwrap();
    assert_eq!((under("ALIASES"), under("PRE-ESTABLISHED")), ("command", "1"));
}
