//! wolfSSL opens and verifies what this crate seals and signs, and the reverse.

use std::ops::Range;
use std::process::Command;

use keys::{Certificate, Envelope, Error, Key, KeySet, Message, Parameters, Purpose, Root, Secret, Uid, UidForm};
use tempfile::TempDir;

use crate::{CHIEF, NOW, SERVER, bytes, hex, key, key_set, root};

const SIGNATURE: usize = 129;

struct Wolfssl(TempDir);

impl Wolfssl {
    fn build() -> Option<Self> {
        let mut search = Command::new("pkg-config");
        // The tool is built for this machine, also when the tests are cross-built.
        search.args(["--exists", "wolfssl"]).env_remove("PKG_CONFIG_LIBDIR");
        if !search.status().is_ok_and(|status| status.success()) {
            prerequisites::skip("libwolfssl-dev is not installed");
            return None;
        }
        let (tool, source) =
            (Self(tempfile::tempdir().unwrap()), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/wolfssl.c"));
        let mut compiler = Command::new("cc");
        assert!(compiler.args([source, "-lwolfssl", "-o"]).arg(tool.0.path().join("tool")).status().unwrap().success());
        Some(tool)
    }

    /// The error is the call that failed.
    fn run(&self, command: &str, values: &[Vec<u8>]) -> Result<Vec<Vec<u8>>, String> {
        let mut tool = Command::new(self.0.path().join("tool"));
        let output = tool.arg(command).args(values.iter().map(|value| hex(value))).output().unwrap();
        match output.status.success() {
            true => Ok(String::from_utf8(output.stdout).unwrap().split_whitespace().map(bytes).collect()),
            false => Err(String::from_utf8(output.stderr).unwrap()),
        }
    }

    fn open(&self, message: &[u8], recipient: &KeySet, sender: &KeySet) -> Result<Vec<u8>, String> {
        let (signed, signature) = message.split_at(message.len() - SIGNATURE);
        let rest = [identity(sender), signed.into(), signature.into(), message[sealed_key(message)].into()];
        Ok(self.run("open", &[values(recipient), rest.into()].concat())?.remove(0))
    }

    /// Our message, with another key that wolfSSL has sealed, and its signature over all but the last `unsigned` bytes.
    fn rewrite(&self, ours: &[u8], secret: &[u8], (sender, recipient): (&KeySet, &KeySet), unsigned: usize) -> Message {
        let mut message = ours[..ours.len() - SIGNATURE].to_vec();
        let sealed = self.run("seal", &[&values(recipient)[..2], &[identity(recipient), secret.into()]].concat());
        message.splice(sealed_key(ours), sealed.unwrap().remove(0));
        let signed = message[..message.len() - unsigned].to_vec();
        message.extend(self.run("sign", &[values(sender), vec![signed]].concat()).unwrap().remove(0));
        Message::parse(&message).unwrap()
    }
}

fn identity(set: &KeySet) -> Vec<u8> {
    set.uid().written(set.certificate().form())
}

fn values(set: &KeySet) -> Vec<Vec<u8>> {
    let (kms, secrets) = (set.certificate(), [set.rsk().expose().into(), set.ssk().expose().into()]);
    [[kms.encryption_key(), kms.authentication_key()], secrets, [set.pvt(), identity(set)]].concat()
}

/// It follows the parameter set, the scheme and its length of 273, and begins as a point does.
fn sealed_key(message: &[u8]) -> Range<usize> {
    let start = message.windows(5).position(|head| head == [1, 2, 1, 17, 4]).unwrap() + 4;
    start..start + 273
}

fn seal(key: &Key, sender: &KeySet, recipient: &KeySet) -> Vec<u8> {
    Envelope::new(key, recipient.uri(), recipient.certificate(), NOW).seal(sender).unwrap()
}

#[test]
fn each_opens_and_verifies_what_the_other_seals_and_signs() {
    let Some(wolfssl) = Wolfssl::build() else { return };
    let root = root(1);
    let (server, chief) = (key_set(&root, SERVER), key_set(&root, CHIEF));
    for (purpose, sender, recipient) in [(Purpose::Gmk, &server, &chief), (Purpose::Csk, &chief, &server)] {
        let key = key(purpose);
        let envelope = Envelope::new(&key, recipient.uri(), root.certificate(), NOW);
        let mut sealed = envelope.with_parameters(Parameters::default()).seal(sender).unwrap();
        assert_eq!(wolfssl.open(&sealed, recipient, sender).unwrap(), key.secret().expose());
        sealed[20] ^= 1;
        assert_eq!(wolfssl.open(&sealed, recipient, sender).unwrap_err(), "failed: is_valid\n");
    }

    let ours = seal(&key(Purpose::Pck), &chief, &server);
    let opened =
        |unsigned| wolfssl.rewrite(&ours, &[5; 16], (&chief, &server), unsigned).open(&server, root.certificate());
    assert_eq!(opened(0).unwrap().key.secret().expose(), &[5; 16]);
    assert!(opened(2).is_ok(), "some makers leave the signature's header unsigned");
    assert_eq!(opened(3), Err(Error::BadSignature));
}

#[test]
fn a_key_set_that_wolfssl_issues_works_in_each_form_of_the_uid() {
    let Some(wolfssl) = Wolfssl::build() else { return };
    let (kms, period, key) = ("kms.county.example", Root::PERIODS.at(NOW), key(Purpose::Csk));
    for form in UidForm::ALL {
        let issued = wolfssl.run("issue", &[Uid::new(CHIEF, kms, Root::PERIODS, period).written(form)]).unwrap();
        let certificate = Certificate::new(kms, Root::PERIODS, &issued[0], &issued[1]).unwrap();
        let (rsk, ssk) = (Secret::from_slice(&issued[2]).unwrap(), Secret::from_slice(&issued[3]).unwrap());
        let set = KeySet::new(&certificate, CHIEF, period, &rsk, &ssk, &issued[4]).unwrap();
        assert_eq!((set.certificate().form(), set.validate()), (form, Ok(())));

        let ours = seal(&key, &set, &set);
        assert_eq!(wolfssl.open(&ours, &set, &set).unwrap(), key.secret().expose());
        // The sender's certificate as it is published, which does not say the form.
        let opened = wolfssl.rewrite(&ours, &[5; 16], (&set, &set), 0).open(&set, &certificate).unwrap();
        assert_eq!(opened.key.secret().expose(), &[5; 16]);
    }
}
