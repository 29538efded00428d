//! Certificates and keys as people really save them.

use std::fs;

use talkgate::Site;

use crate::{
    certificates::{Authority, TLS_FILES},
    support::{Folder, MINIMAL, assert_has},
};

/// The same text, saved or pasted in other ways.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: String, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    vec![
        format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', " ").into(),
        text.lines().map(|line| format!("    {line}\u{a0}\n\n")).collect::<String>().into(),
        utf16(format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(format!("\u{feff}{text}"), u16::to_be_bytes),
        utf16(text.to_owned(), u16::to_le_bytes),
    ]
}

/// Only PEM can have these.
fn savings_of_pem(pem: &str) -> Vec<Vec<u8>> {
    let remarked = [b"Bag Attributes\n  friendlyName: Jos\xe9\n", pem.as_bytes(), b"Regards,\nJos\xe9\n"].concat();
    [savings(pem), vec![remarked, format!("\"{}\"", pem.replace('\n', "\\n")).into()]].concat()
}

fn with_tls() -> Folder {
    let folder = Folder::with_site(format!("{MINIMAL}{TLS_FILES}"));
    Authority::new().enrol(&folder, "fire.example");
    folder
}

fn certificates(folder: &Folder, name: &str) -> Vec<Vec<u8>> {
    let all = site::Tls::certificates_in(&folder.path(name), Some(&folder.path("own.key"))).unwrap();
    all.iter().map(|it| it.to_vec()).collect()
}

/// A site loads only if its key is its first certificate's, and has a note unless that names the domain.
#[track_caller]
fn assert_loads(folder: &Folder) {
    assert_eq!(folder.load().notes.len(), 0);
}

#[test]
fn tls_files_load_the_same_however_they_were_saved() {
    let folder = with_tls();
    for (name, tool) in [("own.pem", "x509"), ("authority.pem", "x509"), ("own.key", "pkey")] {
        folder.tool(&format!("openssl {tool} -in {name} -outform DER -out der"));
        let der = fs::read(folder.path("der")).unwrap();
        for saved in savings_of_pem(&folder.read(name)).into_iter().chain([der.clone()]) {
            folder.write(name, saved);
            assert_loads(&folder);
            assert!(tool == "pkey" || certificates(&folder, name) == [der.clone()]);
        }
    }
    for conversion in ["pkcs8 -topk8 -nocrypt -outform DER", "ec", "ec -outform DER"] {
        folder.tool(&format!("openssl {conversion} -in own.key -out new.key"));
        fs::rename(folder.path("new.key"), folder.path("own.key")).unwrap();
        assert_loads(&folder);
    }
}

#[test]
fn one_file_may_hold_the_key_and_the_chain_in_any_order() {
    let folder = with_tls();
    let [own, signer, key] = ["own.pem", "authority.pem", "own.key"].map(|name| folder.read(name));
    let chain = [certificates(&folder, "own.pem"), certificates(&folder, "authority.pem")].concat();
    folder.edit("site.toml", "'own.pem'", "'all.pem'");
    folder.edit("site.toml", "'own.key'", "'all.pem'");
    for parts in [[&key, &own, &signer], [&signer, &own, &key], [&signer, &key, &own]] {
        folder.write("all.pem", parts.map(|it| it.trim()).concat());
        assert_loads(&folder);
        assert_eq!(certificates(&folder, "all.pem"), chain);
        assert!(!folder.talkgate("doctor --root .").stdout.contains("is not signed by"));
    }
}

#[test]
fn a_file_that_cannot_be_used_is_called_what_it_is() {
    let folder = with_tls();
    let site = folder.read("site.toml");
    for (replaced, command, named) in [
        ("own.pem", "openssl pkey -in own.key -out it", "is a private key; check whether"),
        ("own.key", "openssl x509 -in own.pem -out it", "is a certificate; check whether"),
        ("own.key", "openssl x509 -in own.pem -outform DER -out it", "is a certificate; check whether"),
        ("own.key", "openssl pkey -in own.key -pubout -out it", "only a public key"),
        ("own.key", "openssl pkey -in own.key -aes128 -passout pass:secret -out it", "with a passphrase"),
        ("own.key", "openssl ec -in own.key -aes128 -passout pass:secret -out it", "with a passphrase"),
        ("own.key", "openssl pkcs8 -topk8 -in own.key -passout pass:secret -outform DER -out it", "with a passphrase"),
        ("own.key", "openssl pkcs12 -export -in own.pem -inkey own.key -passout pass:x -out it", "PKCS#12"),
        ("own.pem", "openssl pkcs12 -export -in own.pem -inkey own.key -passout pass:x -out it", "PKCS#12"),
        ("authority.pem", "openssl crl2pkcs7 -nocrl -certfile authority.pem -out it", "PKCS#7"),
        ("authority.pem", "openssl crl2pkcs7 -nocrl -certfile authority.pem -outform DER -out it", "-inform DER"),
        ("authority.pem", "openssl x509 -in authority.pem -trustout -out it", "trust marks"),
        ("own.pem", "openssl req -new -key own.key -subj /CN=a -out it", "a request for a certificate"),
        ("own.pem", "dd if=own.pem of=it bs=200 count=1", "cut short"),
        ("own.pem", "dd if=own.pem of=it count=0", "is empty"),
        ("own.key", "sed -n s/PRIVATE/OPENSSH\\x20PRIVATE/wit own.key", "OpenSSH's format"),
    ] {
        folder.tool(command);
        folder.write("site.toml", site.replace(replaced, "it"));
        assert_has(&Site::load(&folder.path("site.toml")).unwrap_err().to_string(), named);
    }
}

fn with_token_keys(algorithm: &str) -> Folder {
    let folder =
        Folder::with_site(MINIMAL.replace("[network]", "authorisation = 'token'\ntoken_keys = 'it'\n[network]"));
    folder.tool(&format!("openssl req -x509 -newkey {algorithm} -noenc -subj /CN=idms -keyout key -out certificate"));
    folder.tool("openssl pkey -in key -pubout -out it");
    folder
}

#[test]
fn token_keys_load_the_same_however_they_were_saved() {
    for algorithm in ["rsa:2048", "ed25519", "ec -pkeyopt ec_paramgen_curve:P-256"] {
        let folder = with_token_keys(algorithm);
        let (wanted, pem) = (folder.load().core.tokens, folder.read("it"));
        let bare: String = pem.lines().filter(|line| !line.starts_with('-')).collect();
        let realm = format!(r#"{{"realm": "fire", "public_key": "{bare}"}}"#);
        for saved in savings_of_pem(&pem).into_iter().chain([bare.into(), realm.into()]) {
            folder.write("it", saved);
            assert_eq!(folder.load().core.tokens, wanted);
        }
        let of_rsa = ["rsa -in key -RSAPublicKey_out", "rsa -in key -RSAPublicKey_out -outform DER"];
        let of_any = ["pkey -in key -pubout -outform DER", "x509 -in certificate", "x509 -in certificate -outform DER"];
        for conversion in of_any.iter().chain(of_rsa.iter().filter(|_| algorithm.starts_with("rsa"))) {
            folder.tool(&format!("openssl {conversion} -out it"));
            assert_eq!(folder.load().core.tokens, wanted, "{conversion}");
        }
    }
    let (folder, jwk) =
        (with_token_keys("ed25519"), format!(r#"{{"kty":"OKP","crv":"Ed25519","x":"-_{}"}}"#, "A".repeat(41)));
    folder.write("it", &jwk);
    let wanted = folder.load().core.tokens;
    let others =
        [format!("[{jwk}]").into(), jwk.replace("-_", "+/").into(), format!("// Ours\n```json\n{jwk}\n```").into()];
    for saved in savings(&format!("{{\"keys\": [{jwk}]}}")).into_iter().filter(|it| !it.contains(&0xa0)).chain(others) {
        folder.write("it", saved);
        assert_eq!(folder.load().core.tokens, wanted);
    }
}

#[test]
fn a_file_that_cannot_check_tokens_is_called_what_it_is() {
    let folder = with_token_keys("rsa:2048");
    let problem = || Site::load(&folder.path("site.toml")).unwrap_err().to_string();
    for (command, named) in [
        ("openssl pkey -in key -outform DER -out it", "it holds a private key"),
        ("openssl pkcs12 -export -in certificate -inkey key -passout pass:x -out it", "PKCS#12"),
        ("dd if=certificate of=it bs=200 count=1", "key 1 is cut short"),
    ] {
        folder.tool(command);
        assert_has(&problem(), named);
    }
    for (text, named) in [
        (folder.read("certificate").repeat(2), "several certificates"),
        ("ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 idms".to_owned(), "SSH's format"),
        (r#"{"issuer": "a", "jwks_uri": "b"}"#.to_owned(), "what its `jwks_uri` names"),
        (r#"{"kty": "OKP", "crv": "ed25519", "x": "AA"}"#.to_owned(), "key 1 has a `crv` that is not exactly"),
        (r#"{"kty": "OKP", "crv": "Ed25519", "x": "AA"}"#.to_owned(), "key 1 lacks `x`, or that is damaged"),
        ("# Ours\n{\"keys\": []}\n{\"keys\": []}".to_owned(), "line 3 is not valid JSON"),
    ] {
        folder.write("it", text);
        assert_has(&problem(), named);
    }
}
