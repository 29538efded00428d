//! The registrar's bindings (RFC 3261 10.3 steps 7 and 8), and which digest algorithm a handset gets by with.

use sip::Method;
use sip::digest::Algorithm;
use talkgate_tests::sim::*;

const OLD: &str = "sip:unit-engine@192.0.2.11:5070";
const NEW: &str = "sip:line-2@192.0.2.11:5070";

fn register(net: &mut Net, phone: Phone, contact: &str) -> Vec<String> {
    let outcome = net.register_with(phone, net.register_draft(phone).header("Contact", contact), PASSWORD);
    outcome.assert_ok().contacts().map(|contact| contact.uri.to_string()).collect()
}

fn called_at(net: &mut Net, chief: Phone, engine: Phone) -> String {
    net.call_user(chief, "engine").assert_ok();
    net.hang_up(chief).assert_ok();
    net[engine].last(Method::Invite).uri().to_string()
}

#[test]
fn removing_an_old_contact_leaves_the_new_one_and_its_call() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    assert_eq!(register(&mut net, engine, &format!("<{NEW}>")), [NEW, OLD]);
    assert_eq!(register(&mut net, engine, &format!("<{OLD}>;expires=0")), [NEW]);
    assert_eq!(register(&mut net, engine, "<sip:never-bound@192.0.2.11>;expires=0"), [NEW]);
    net.assert_conversation(chief, engine);
    assert_eq!(register(&mut net, engine, &format!("<{NEW}>;expires=0")), [""; 0]);
    assert_eq!(net.core.summary().registrations, 1);
}

#[test]
fn the_preferred_contact_is_called_while_it_lasts_and_across_a_restart() {
    let (mut net, [chief, engine]) = Site::default().signed_on(["chief", "engine"]);
    let both = format!("<{NEW}>;q=0.9;expires=60, <{OLD}>;q=0.1");
    assert_eq!(register(&mut net, engine, &both), [NEW, OLD]);
    net.restart(std::time::Duration::from_secs(1));
    assert_eq!(called_at(&mut net, chief, engine), NEW);
    net.advance_secs(60);
    assert_eq!(called_at(&mut net, chief, engine), OLD);
    net.assert_nothing_left();
}

#[test]
fn contacts_are_bounded() {
    let (mut net, [engine]) = Site::default().signed_on(["engine"]);
    let counts: Vec<_> = (0..10).map(|line| register(&mut net, engine, &format!("<sip:{line}@a>")).len()).collect();
    assert_eq!(counts, [2, 3, 4, 5, 6, 7, 8, 8, 8, 8]);
    let many: Vec<_> = (0..9).map(|line| format!("<sip:{line}@a>")).collect();
    net.register_with(engine, net.register_draft(engine).header("Contact", many.join(",")), PASSWORD)
        .assert_status(403);
}

#[test]
fn an_overtaken_register_changes_nothing_but_a_restart_with_the_same_call_id_gets_in() {
    let (mut net, [chief, engine]) = Site::default().in_call(["chief", "engine"]);
    let numbered = |net: &Net, cseq: u32| net.register_draft(engine).header("CSeq", format!("{cseq} REGISTER"));
    net.register_with(engine, numbered(&net, 1000), PASSWORD).assert_ok();
    for late in [numbered(&net, 999), numbered(&net, 998).header("Contact", "*")] {
        net.register_with(engine, late.header("Expires", 0), PASSWORD).assert_status(500);
    }
    net.assert_conversation(chief, engine);
    net.advance_secs(32);
    net.register_with(engine, numbered(&net, 1), PASSWORD).assert_ok();
}

#[test]
fn an_md5_answer_under_another_name_counts_only_where_the_site_allows_md5() {
    for (algorithms, status) in [(vec![Algorithm::Md5, Algorithm::Sha256], 200), (vec![Algorithm::Sha256], 401)] {
        let mut net = Site::with(|site| site.0.digest_algorithms = algorithms).start();
        let engine = net.phone("engine");
        let challenge = net.send(engine, net.register_draft(engine));
        let last = challenge.assert_status(401).header_lines("WWW-Authenticate").last().unwrap();
        let mut digest = sip::digest::Client::new("unit-engine", PASSWORD, [1; 32]);
        assert!(digest.challenged(&sip::Response::new(401).with("WWW-Authenticate", last.replace("SHA-256", "MD5"))));
        let again = sip::Request::parse(net.compose(engine, &net.register_draft(engine)).as_bytes()).unwrap();
        let text = String::from_utf8(digest.authorize(again).to_bytes()).unwrap();
        net.send_request(engine, text.replace("algorithm=MD5", "algorithm=SHA-256").as_bytes()).assert_status(status);
        let blamed: Vec<_> = net.core.refusals(net.now).into_iter().filter_map(|it| it.setting).collect();
        assert_eq!(blamed, if status == 200 { vec![] } else { vec!["gateway.digest_algorithms"] });
    }
}
