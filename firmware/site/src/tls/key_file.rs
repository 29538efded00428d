//! Reads certificates and keys from PEM or DER, and says what a file is when it is something else.

use std::path::Path;

use rustls::{
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::ParsedCertificate,
};

use crate::source::{encoding_of, read_bytes};

/// What is in a file that cannot be used, and how to get one that can.
pub(super) struct OtherForm {
    pub(super) is: &'static str,
    pub(super) remedy: &'static str,
}

const fn form(is: &'static str, remedy: &'static str) -> OtherForm {
    OtherForm { is, remedy }
}

const ENCRYPTED: OtherForm = form(
    "a private key with a passphrase, which nobody is there to type when the gateway starts",
    "take it off with `openssl pkey -in FILE -out new.key`",
);
const PKCS12: OtherForm = form(
    "a PKCS#12 bundle (.p12 or .pfx)",
    "unpack it with `openssl pkcs12 -in FILE -noenc -out new.pem`, which can be both certificate and key",
);
const PKCS7: OtherForm =
    form("a PKCS#7 bundle (.p7b)", "unpack it with `openssl pkcs7 -print_certs -in FILE -out new.pem`");
const PKCS7_DER: OtherForm =
    form(PKCS7.is, "unpack it with `openssl pkcs7 -print_certs -inform DER -in FILE -out new.pem`");
const SSH_PRIVATE: OtherForm = form(
    "a private key in OpenSSH's format",
    "convert a copy with `ssh-keygen -p -N '' -m PKCS8 -f COPY`, or make a new key with OpenSSL",
);
const SSH_PUBLIC: OtherForm =
    form("a public key in SSH's format", "`ssh-keygen -e -m PKCS8 -f FILE` prints an RSA or ECDSA key as PEM");

/// Each form by bytes that it has. The binary ones are the object identifiers of RFC 5652 and RFC 8018.
const OTHER_FORMS: [(&[u8], OtherForm); 14] = [
    (b"BEGIN ENCRYPTED PRIVATE KEY", ENCRYPTED),
    (b"Proc-Type: 4,ENCRYPTED", ENCRYPTED),
    (b"BEGIN OPENSSH PRIVATE KEY", SSH_PRIVATE),
    (b"BEGIN SSH2 PUBLIC KEY", SSH_PUBLIC),
    (b"ssh-rsa AAAA", SSH_PUBLIC),
    (b"ssh-ed25519 AAAA", SSH_PUBLIC),
    (b"ecdsa-sha2-nistp256 AAAA", SSH_PUBLIC),
    (b"PuTTY-User-Key-File", form("a PuTTY key", "export it from PuTTYgen as an OpenSSH key in the old PEM format")),
    (b"BEGIN PKCS7", PKCS7),
    (
        b"CERTIFICATE REQUEST-----",
        form("a request for a certificate", "have the authority sign it, and use the certificate that comes back"),
    ),
    (b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02", PKCS7_DER),
    (b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01", PKCS12),
    (b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0d", ENCRYPTED),
    (
        b"\xfe\xed\xfe\xed\0\0\0",
        form("a Java keystore", "convert it with `keytool -importkeystore -deststoretype pkcs12`"),
    ),
];

pub(crate) struct KeyFile {
    pub(crate) bytes: Vec<u8>,
    /// Only the armour matters, so remarks around it may be in any code page.
    pub(crate) text: String,
}

impl KeyFile {
    pub(crate) fn read(path: &Path) -> Result<Self, String> {
        let bytes = read_bytes(path).map_err(|unread| unread.cause)?;
        Ok(Self { text: encoding_of(&bytes).0.decode(&bytes).0.into_owned(), bytes })
    }

    /// Empty if any is damaged.
    pub(super) fn certificates(&self) -> Vec<CertificateDer<'static>> {
        let der = CertificateDer::from(self.bytes.clone());
        if ParsedCertificate::try_from(&der).is_ok() { vec![der] } else { self.blocks("CERTIFICATE") }
    }

    pub(super) fn private_key(&self) -> Option<PrivateKeyDer<'static>> {
        let der = || PrivateKeyDer::try_from(self.bytes.clone()).ok().filter(|_| self.other_form().is_none());
        self.blocks("PRIVATE KEY").into_iter().next().or_else(der)
    }

    /// The library takes only PEM that starts its lines, and a paste may be indented, quoted or on one line.
    fn blocks<T: PemObject>(&self, kind: &str) -> Vec<T> {
        let tidy = |(label, rest): (&str, &str)| {
            let encoded: String = rest.split_once("-----END")?.0.replace("\\n", "").split_whitespace().collect();
            let pem = format!("-----BEGIN {label}-----\n{encoded}\n-----END {label}-----\n");
            T::from_pem_slice(pem.as_bytes()).ok()
        };
        let blocks = self.text.split("-----BEGIN ").skip(1).filter_map(|block| block.split_once("-----"));
        let is_wanted = |label: &str| ["", "RSA ", "EC "].iter().any(|it| label.strip_prefix(it) == Some(kind));
        blocks.filter(|(label, _)| is_wanted(label)).map(tidy).collect::<Option<_>>().unwrap_or_default()
    }

    /// What is there in place of the public keys that sign tokens, if it is known.
    pub(crate) fn instead_of_public_key(&self) -> Option<String> {
        if self.text.contains("PRIVATE KEY-----") || self.private_key().is_some() {
            return Some("it holds a private key, and only the public one belongs here".to_owned());
        }
        self.other_form().map(|OtherForm { is, remedy }| format!("it is {is}; {remedy}"))
    }

    fn other_form(&self) -> Option<OtherForm> {
        let has = |bytes: &[u8], mark: &[u8]| bytes.windows(mark.len()).any(|window| window == mark);
        let is_it = |mark: &[u8]| has(&self.bytes, mark) || has(self.text.as_bytes(), mark);
        OTHER_FORMS.into_iter().find(|(mark, _)| is_it(mark)).map(|(_, form)| form)
    }

    /// What is there in place of the `wanted` kind of block.
    pub(super) fn instead_of(&self, wanted: &str) -> OtherForm {
        const SWAPPED: &str = "check whether `certificate` and `key` are swapped";
        let has = |label: &str| self.text.contains(&format!("{label}-----"));
        match self.other_form() {
            Some(form) => form,
            None if self.text.trim().is_empty() => form("empty", "copy the file again"),
            None if has("TRUSTED CERTIFICATE") => {
                form("a certificate with OpenSSL's trust marks", "strip them with `openssl x509 -in FILE -out new.pem`")
            }
            None if has(wanted) => {
                form("cut short or damaged", "copy it again, from -----BEGIN to the end of -----END")
            }
            None if self.private_key().is_some() => form("a private key", SWAPPED),
            None if !self.certificates().is_empty() => form("a certificate", SWAPPED),
            None if has("PUBLIC KEY") => form("only a public key", "use the file that it was taken from"),
            None => form("in no form that is known here", "PEM starts with \"-----BEGIN\""),
        }
    }
}
