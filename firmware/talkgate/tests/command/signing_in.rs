//! The gateway's own identity server, as apps use it.

mod endings;
mod enrolment;
mod other_clients;

use std::net::SocketAddr;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bodies::{Builder, McpttInfo, PocSettings};
use serde_json::{Value, json};

use crate::{
    handset::Handset,
    https::{Https, Reply},
    support::{Folder, assert_has, eventually},
};

const REDIRECT: &str = "mcptt://organization_mcptt/cb";
/// The example of RFC 7636 appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
const SCOPES: &str = "openid 3gpp:mc:ptt_service 3gpp:mc:ptt_key_management_service \
    3gpp:mc:ptt_config_management_service 3gpp:mc:ptt_group_management_service";
const BY_TOKEN: &str = "authorisation = \"token\"";

type Pairs<'a> = &'a [(&'a str, &'a str)];

/// `usual` with `changes`. An empty value counts as left out.
fn encoded(usual: Pairs, changes: Pairs) -> String {
    let kept = usual.iter().filter(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
    form_urlencoded::Serializer::new(String::new()).extend_pairs(kept.chain(changes)).finish()
}

/// As MCOP asks: with no `acr_values`, and for video and data too.
fn start(changes: Pairs) -> String {
    let scope = format!("3gpp:mc:video_service {SCOPES} 3gpp:mc:data_service");
    let usual = [
        ("response_type", "code"),
        ("client_id", "mcptt_client"),
        ("redirect_uri", REDIRECT),
        ("scope", &scope),
        ("state", "a b&c"),
        ("code_challenge", CHALLENGE),
        ("code_challenge_method", "S256"),
    ];
    format!("/idms/authorize?{}", encoded(&usual, changes))
}

fn post(gateway: &Https, path: &str, body: &str) -> Reply {
    gateway.request("POST", path, &[("Content-Type", "application/x-www-form-urlencoded")], body)
}

/// Fetches the form, and sends it back.
fn submit(gateway: &Https, changes: Pairs, user: &str, password: &str) -> Reply {
    let form = gateway.get(&start(changes));
    assert_eq!(form.status, 200, "{form:?}");
    let action = form.body.split("action=\"").nth(1).unwrap().split('"').next().unwrap();
    post(gateway, action, &encoded(&[("user", user), ("password", password)], &[]))
}

/// A parameter of the address to which the reply redirects.
#[track_caller]
fn returned(reply: &Reply, name: &str) -> String {
    assert_eq!(reply.status, 302, "{reply:?}");
    let query = reply.header("Location").unwrap().split_once('?').unwrap().1;
    form_urlencoded::parse(query.as_bytes()).find(|(found, _)| found == name).unwrap().1.into_owned()
}

fn exchange(gateway: &Https, usual: Pairs, changes: Pairs) -> Value {
    let reply = post(gateway, "/idms/token", &encoded(usual, changes));
    let answer: Value = serde_json::from_str(&reply.body).unwrap();
    assert_eq!(reply.status, if answer.get("error").is_some() { 400 } else { 200 });
    assert_eq!(reply.header("Cache-Control"), Some("no-store"));
    answer
}

fn redeem(gateway: &Https, code: &str, changes: Pairs) -> Value {
    let usual = [
        ("grant_type", "authorization_code"),
        ("code", code),
        ("client_id", "mcptt_client"),
        ("redirect_uri", REDIRECT),
        ("code_verifier", VERIFIER),
    ];
    exchange(gateway, &usual, changes)
}

fn refresh(gateway: &Https, tokens: &Value, changes: Pairs) -> Value {
    exchange(gateway, &[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))], changes)
}

/// The token endpoint's answer, with every scope.
pub(crate) fn sign_in(gateway: &Https, user: &str, password: &str) -> Value {
    redeem(gateway, &returned(&submit(gateway, &[], user, password), "code"), &[])
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is no text"))
}

/// 0 is the header, and 1 the claims.
fn part(token: &Value, index: usize) -> Value {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(text(token).split('.').nth(index).unwrap()).unwrap()).unwrap()
}

/// One that gives service only for a token.
fn asking_for_tokens(web_keys: &str) -> Https {
    let (folder, sip) = Folder::runnable(BY_TOKEN);
    Https::of(folder, sip, web_keys)
}

fn registered(gateway: &Https, user: &str, password: &str) -> Handset {
    let mut handset = Handset::udp(SocketAddr::new(gateway.address.ip(), 15_050), user);
    assert_eq!(handset.register(password), 200);
    handset
}

/// The status of a PUBLISH of settings with the token.
fn present(handset: &mut Handset, token: &Value) -> u16 {
    let info = McpttInfo { access_token: Some(text(token).to_owned()), ..McpttInfo::default() };
    handset.publish_settings(Builder::new().with(&info).with(&PocSettings::default()))
}

/// The status of a request for the chief's profile with the token.
fn fetch(gateway: &Https, token: &Value) -> u16 {
    let path = "/xcap/org.3gpp.mcptt.user-profile/users/sip:chief@fire.example/mcptt-user-profile-0.xml";
    gateway.request("GET", path, &[("Authorization", &format!("Bearer {}", text(token)))], "").status
}

fn sip_refusals(gateway: &Https) -> String {
    let all = gateway.folder.json("why");
    all.as_array().unwrap().iter().filter(|it| it["request"] == "PUBLISH").map(|it| text(&it["cause"])).collect()
}

#[test]
fn an_app_signs_in_gets_service_and_refreshes_and_no_secret_is_kept() {
    let gateway = asking_for_tokens("");
    let form = gateway.get(&start(&[])).body;
    ["id=\"j_username\" name=\"user\"", "id=\"j_password\" name=\"password\"", "name=\"submit\""]
        .into_iter()
        .for_each(|wanted| assert_has(&form, wanted));
    let reply = submit(&gateway, &[("nonce", "n-1")], " chief ", "hunter2");
    assert!(reply.header("Location").unwrap().starts_with(&format!("{REDIRECT}?code=")));
    assert_eq!(returned(&reply, "state"), "a b&c");
    let code = returned(&reply, "code");
    let tokens = redeem(&gateway, &code, &[]);
    assert_eq!(redeem(&gateway, &code, &[])["error"], "invalid_grant");

    let granted = &*format!("{SCOPES} 3gpp:mc:data_service");
    assert_eq!([&tokens["token_type"], &tokens["scope"]], ["Bearer", granted]);
    assert_eq!(tokens["expires_in"], 30 * 86_400);
    let (access, identity) = (part(&tokens["access_token"], 1), part(&tokens["id_token"], 1));
    for claims in [&access, &identity] {
        assert_eq!([&claims["mcptt_id"], &claims["sip_uri"], &claims["sub"]], ["sip:chief@fire.example"; 3]);
        assert_eq!([&claims["client_id"], &claims["aud"]], ["mcptt_client"; 2]);
        assert_eq!(claims["iss"], format!("https://{}", gateway.address));
    }
    assert_eq!([&access["scope"], &identity["nonce"]], [granted, "n-1"]);

    let mut chief = registered(&gateway, "chief", "hunter2");
    assert_eq!(["id_token", "refresh_token"].map(|kind| present(&mut chief, &tokens[kind])), [403, 403]);
    assert_eq!(present(&mut registered(&gateway, "pump", "hunter2"), &tokens["access_token"]), 403);
    assert_eq!(present(&mut chief, &tokens["access_token"]), 200);

    let narrow = refresh(&gateway, &tokens, &[("scope", "openid 3gpp:mc:video_service")]);
    assert_eq!(present(&mut chief, &narrow["access_token"]), 403);
    assert_has(&sip_refusals(&gateway), "lacks the scope 3gpp:mc:ptt_service");
    let renewed = refresh(&gateway, &narrow, &[("client_id", "mcptt_client")]);
    assert_eq!([&renewed, &tokens].map(|it| present(&mut chief, &it["access_token"])), [200, 200]);
    assert_eq!(refresh(&gateway, &tokens, &[("client_id", "other")])["error"], "invalid_grant");
    for kind in ["access_token", "id_token"] {
        assert_eq!(refresh(&gateway, &tokens, &[("refresh_token", text(&tokens[kind]))])["error"], "invalid_grant");
    }

    assert_eq!(submit(&gateway, &[], "hunter2", "chief").status, 403);
    eventually(|| gateway.folder.talkgate("log").success().contains("no user has the name that was typed"));
    let kept = gateway.folder.talkgate("log").success() + &gateway.folder.read("log");
    assert_has(&kept, "sip:chief@fire.example signs in from 127.");
    assert_has(&kept, "is refused: the code has been used");
    for secret in ["hunter2", "eyJ", &code, VERIFIER] {
        assert!(!kept.contains(secret), "{secret} is in {kept}");
    }
}

#[test]
fn a_request_is_sent_back_only_to_a_registered_address_and_a_code_only_fits_its_request() {
    let gateway = Https::start("[[web.client]]\nid = \"other\"\nredirects = [\"https://app.example/cb?a=1\"]");
    let script = "<script>alert(1)</script>";
    for changes in [
        &[("client_id", script)][..],
        &[("redirect_uri", "")],
        &[("redirect_uri", "mcptt://organization_mcptt/cb/../x")],
        &[("redirect_uri", "https://app.example/cb?a=1")],
        &[("redirect_uri", REDIRECT), ("redirect_uri", script)],
    ] {
        for reply in [gateway.get(&start(changes)), post(&gateway, &start(changes), "user=chief&password=hunter2")] {
            assert_eq!((reply.status, reply.header("Location")), (400, None));
            assert!(!reply.body.contains("<script"));
        }
    }
    for (change, error) in [
        (("response_type", "token"), "unsupported_response_type"),
        (("code_challenge", ""), "invalid_request"),
        (("code_challenge", "short"), "invalid_request"),
        (("code_challenge_method", "plain"), "invalid_request"),
        (("scope", "3gpp:mc:ptt_service"), "invalid_scope"),
        (("prompt", "none"), "login_required"),
    ] {
        let reply = gateway.get(&start(&[change]));
        assert_eq!([returned(&reply, "error"), returned(&reply, "state")], [error, "a b&c"]);
    }
    let in_address = gateway.get(&start(&[("user", "chief"), ("password", "hunter2"), ("login_hint", script)]));
    assert!(in_address.status == 200 && !in_address.body.contains("<script"));

    let other = [("client_id", "other"), ("redirect_uri", "https://app.example/cb?a=1")];
    for change in [("code_verifier", CHALLENGE), ("code_verifier", ""), other[0], other[1]] {
        let code = returned(&submit(&gateway, &[], "chief", "hunter2"), "code");
        assert_eq!(redeem(&gateway, &code, &[change])["error"], "invalid_grant");
        assert_eq!(redeem(&gateway, &code, &[])["error"], "invalid_grant");
    }
    let reply = submit(&gateway, &other, "sip:pump@fire.example", "hunter2");
    assert!(reply.header("Location").unwrap().starts_with("https://app.example/cb?a=1&code="));
    let tokens = redeem(&gateway, &returned(&reply, "code"), &other);
    assert_eq!(part(&tokens["access_token"], 1)["client_id"], "other");
    assert_eq!(exchange(&gateway, &[("grant_type", "password")], &[])["error"], "unsupported_grant_type");

    gateway.folder.edit("site.toml", "id = \"other\"", "id = \"another\"");
    gateway.folder.talkgate("reload").success();
    assert_eq!(refresh(&gateway, &tokens, &[])["error"], "invalid_client");
}

#[test]
fn a_stranger_cannot_tell_users_from_others_and_guesses_do_not_lock_out_a_handset() {
    let gateway = Https::start("");
    let guess = |user: &str| {
        let reply = post(&gateway, &start(&[]), &format!("user={user}&password=wrong"));
        (reply.status, reply.body.replace(user, ""))
    };
    assert_eq!(guess("chief"), guess("nobody"));
    // Each try has a connection of its own.
    eventually(|| guess("chief").0 == 429);
    eventually(|| guess("nobody").0 == 429);
    assert_eq!(submit(&gateway, &[], "pump", "hunter2").status, 302);
    registered(&gateway, "chief", "hunter2");
}

#[test]
fn an_outside_identity_server_can_stand_beside_the_gateways_own_or_take_its_place() {
    let outside = Https::start("");
    let theirs = sign_in(&outside, "chief", "hunter2");
    let (folder, sip) = Folder::runnable(&format!("{BY_TOKEN}\ntoken_keys = \"outside.jwks\""));
    folder.write("outside.jwks", outside.get("/idms/keys").body);
    let gateway = Https::of(folder, sip, "");
    let (own, mut chief) = (sign_in(&gateway, "chief", "hunter2"), registered(&gateway, "chief", "hunter2"));
    assert_eq!([&theirs, &own].map(|it| present(&mut chief, &it["access_token"])), [200, 200]);
    assert_eq!([&theirs, &own].map(|it| fetch(&gateway, &it["access_token"])), [200, 200]);
    assert_eq!(refresh(&gateway, &theirs, &[])["error"], "invalid_grant");

    let endpoints = "authorisation_endpoint = \"https://idms.example/a\"\ntoken_endpoint = \"https://idms.example/t\"";
    gateway.folder.edit("site.toml", "[web]", &format!("[web]\n{endpoints}"));
    gateway.folder.talkgate("reload").success();
    assert_eq!([&theirs, &own].map(|it| present(&mut chief, &it["access_token"])), [200, 403]);
    assert_eq!([&theirs, &own].map(|it| fetch(&gateway, &it["access_token"])), [200, 403]);
    gateway.folder.talkgate("disable chief").success();
    assert_eq!(fetch(&gateway, &theirs["access_token"]), 403);
    gateway.folder.talkgate("enable chief").success();
    assert_eq!(gateway.get(&start(&[])).status, 404);
    let card = gateway.folder.json("enrol chief");
    assert_eq!([&card["token_endpoint"], &card["client_id"]], [&json!("https://idms.example/t"), &Value::Null]);

    gateway.folder.edit("site.toml", "token_keys = \"outside.jwks\"", "");
    assert_has(&gateway.folder.talkgate("check").failure(1), "cannot be checked without its keys");
}
