//! Access tokens, and the file of keys that verify them. The input is a key file, a key, a token and a token's claims.

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use mcptt::config::{TokenKeys, Tokens};
use ring::signature::{Ed25519KeyPair, KeyPair};

use crate::sim::{Answer, Site, id, text};

/// What comes before an Ed25519 key in its SubjectPublicKeyInfo (RFC 8410 section 4).
const KEY_INFO_HEAD: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let key = BASE64_URL_SAFE_NO_PAD.encode(issuer().public_key());
    let jwks = format!(
        r#"{{"keys":[{{"kty":"OKP","crv":"Ed25519","x":"{key}","kid":"a","alg":"EdDSA","use":"sig"}},
        {{"kty":"EC","crv":"P-256","x":"{key}","y":"{key}"}},{{"kty":"RSA","n":"{}","e":"AQAB"}}]}}"#,
        BASE64_URL_SAFE_NO_PAD.encode([0xc1; 256])
    );
    let rsa_head = b"\x30\x82\x01\x22\x30\x0d\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01\x05\x00\
        \x03\x82\x01\x0f\x00\x30\x82\x01\x0a\x02\x82\x01\x01\x00";
    let rsa = [&rsa_head[..], &[0xc1; 256], b"\x02\x03\x01\x00\x01"].concat();
    let unsigned = signed(claims().as_bytes()).rsplit_once('.').map(|(rest, _)| format!("{rest}.{key}{key}"));
    [jwks, pem(&key_info()), claims()].into_iter().chain(unsigned).map(Vec::from).chain([key_info(), rsa]).collect()
}

pub(super) fn run(input: &[u8]) {
    let written = String::from_utf8_lossy(input);
    for file in [&*written, &pem(input)] {
        let problem = TokenKeys::parse(file).err().unwrap_or_default();
        assert!(problem.len() < 200 && !problem.contains(char::is_control), "{problem:?}");
    }

    let forged: String = written.chars().filter(|c| c.is_ascii_graphic() && !"<>&".contains(*c)).collect();
    let [forged, vouched] = statuses([&forged, &signed(input)]);
    assert_ne!(forged, 200, "a token that no one signed was accepted");
    assert!([200, 403].contains(&vouched), "a signed token got {vouched}");
}

/// What the chief is answered for each token.
fn statuses(tokens: [&str; 2]) -> [u16; 2] {
    let keys = TokenKeys::parse(&pem(&key_info())).expect("the issuer's key is sound");
    let mut net = Site::with(|site| site.0.tokens = Some(Tokens::new(keys))).start();
    let chief = net.phone("chief");
    net.register(chief).assert_ok();
    tokens.map(|token| {
        let draft = net.settings_draft(chief, Answer::Automatic).info(text("mcptt-access-token", token));
        net.send(chief, draft).response().status()
    })
}

fn issuer() -> Ed25519KeyPair {
    Ed25519KeyPair::from_seed_unchecked(&[1; 32]).expect("any 32 bytes are a seed")
}

fn key_info() -> Vec<u8> {
    [KEY_INFO_HEAD, issuer().public_key().as_ref()].concat()
}

fn pem(key_info: &[u8]) -> String {
    format!("-----BEGIN PUBLIC KEY-----\n{}\n-----END PUBLIC KEY-----\n", BASE64_STANDARD.encode(key_info))
}

fn claims() -> String {
    let rest = r#""scope":"3gpp:mc:ptt_service","client_id":"a","aud":["b"],"iss":"c","iat":1e9,"nbf":1e9,"exp":2e9"#;
    format!(r#"{{"mcptt_id":"{}",{rest}}}"#, id("chief"))
}

fn signed(claims: &[u8]) -> String {
    let parts = [br#"{"alg":"EdDSA"}"#, claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part)).join(".");
    format!("{parts}.{}", BASE64_URL_SAFE_NO_PAD.encode(issuer().sign(parts.as_bytes())))
}

#[test]
fn the_seed_claims_get_past_the_signature() {
    assert_eq!(statuses([&signed(claims().as_bytes()), &signed(b"{}")]), [200, 403]);
}
