//! The signed list of an export's hashes, in forms that `sha256sum` and `openssl` check too.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use ring::digest::{self, SHA256};
use ring::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};
use serde::Serialize;

use super::manifest::{self, Manifest};
use crate::Time;
use crate::holds::require_version;

pub(super) const LIST: &str = "SHA256SUMS";
pub(super) const SIGNATURE: &str = "SHA256SUMS.sig";
pub(super) const SIGNER: &str = "signer.pem";

/// What comes before the point in the SubjectPublicKeyInfo of a P-256 key (RFC 5480).
const KEY_INFO: &[u8] =
    b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";
/// Of a file that is read whole.
const LARGEST: u64 = 256 << 20;

/// In DER.
pub(crate) struct PublicKey(Vec<u8>);

impl PublicKey {
    pub(crate) fn of_point(point: &[u8]) -> Self {
        Self([KEY_INFO, point].concat())
    }

    fn of_pem(pem: &[u8]) -> Option<Self> {
        let body: String = str::from_utf8(pem).ok()?.lines().filter(|line| !line.starts_with("-----")).collect();
        BASE64_STANDARD.decode(body).ok().filter(|der| der.starts_with(KEY_INFO)).map(Self)
    }

    pub(super) fn pem(&self) -> String {
        let lines: String = self.0.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n").collect();
        format!("-----BEGIN PUBLIC KEY-----\n{lines}-----END PUBLIC KEY-----\n")
    }

    pub(crate) fn fingerprint(&self) -> String {
        hex(digest::digest(&SHA256, &self.0))
    }

    fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, &self.0[KEY_INFO.len()..]).verify(message, signature).is_ok()
    }
}

fn hex(hash: digest::Digest) -> String {
    hash.as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A link or a pipe is not followed.
fn open(path: &Path) -> io::Result<File> {
    if path.symlink_metadata()?.is_file() { File::open(path) } else { Err(io::Error::other("it is not a plain file")) }
}

pub(super) fn read(folder: &Path, name: &str) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(&folder.join(name))?.take(LARGEST).read_to_end(&mut bytes).map(|_| bytes)
}

fn hash(path: &Path) -> io::Result<String> {
    let (mut file, mut context, mut buffer) = (open(path)?, digest::Context::new(&SHA256), vec![0; 1 << 16]);
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(hex(context.finish())),
            length => context.update(&buffer[..length]),
        }
    }
}

pub(super) fn list(folder: &Path, names: &[String]) -> Result<String> {
    let line = |name: &String| {
        Ok(format!("{}  {name}\n", hash(&folder.join(name)).with_context(|| format!("cannot read {name}"))?))
    };
    names.iter().map(line).collect()
}

/// What an export proves, which is that it is as the holder of one key left it. Whose key that is, it can only claim.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// The fingerprint of the key, if the signature is good.
    pub signer: Option<String>,
    /// Where, by whom and when it says that it was made.
    pub gateway: Option<String>,
    pub by: Option<String>,
    pub made: Option<Time>,
    /// Empty unless it is a merge.
    pub sources: Vec<MergedFrom>,
    /// How many are listed.
    pub files: usize,
    /// Empty if nothing was changed, removed or added.
    pub problems: Vec<String>,
}

/// An export that went into a merge, by the word of whoever signed the merge.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct MergedFrom {
    pub gateway: String,
    pub signer: String,
}

/// It fails only if `folder` cannot be judged at all.
pub fn verify(folder: &Path) -> Result<Verdict> {
    check(folder).map(|(verdict, _)| verdict)
}

pub(super) fn check(folder: &Path) -> Result<(Verdict, Option<Manifest>)> {
    let entries = folder.read_dir().and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    let mut others: BTreeSet<_> = entries.iter().map(|it| it.file_name().to_string_lossy().into_owned()).collect();
    let is_export = [LIST, SIGNATURE, SIGNER, manifest::FILE].iter().any(|name| others.contains(*name));
    ensure!(is_export, "{} is not an export of recordings: it has no {LIST}", folder.display());

    let mut problems = Vec::new();
    let unreadable = |name: &str, error: io::Error| match error.kind() {
        io::ErrorKind::NotFound => format!("{name} is missing"),
        _ => format!("{name} cannot be read: {error}"),
    };
    let [list, signature, pem, json] = [LIST, SIGNATURE, SIGNER, manifest::FILE].map(|name| {
        others.remove(name);
        read(folder, name).map_err(|error| problems.push(unreadable(name, error))).ok()
    });
    let signed = list.as_ref().zip(signature.as_ref());
    let key = pem.as_deref().and_then(PublicKey::of_pem);
    let signer = key.filter(|key| signed.is_some_and(|(list, signature)| key.has_signed(list, signature)));
    if signer.is_none() && problems.is_empty() {
        problems.push(format!("the signature is not good: {LIST}, {SIGNATURE} or {SIGNER} was changed"));
    }

    let (lines, mut listed) = (String::from_utf8_lossy(list.as_deref().unwrap_or_default()), BTreeSet::new());
    for (number, line) in lines.lines().enumerate() {
        let Some((expected, name)) = line.split_once("  ").filter(|(_, name)| !name.contains('/')) else {
            problems.push(format!("line {} of {LIST} is damaged", number + 1));
            continue;
        };
        listed.insert(name);
        let problem = match hash(&folder.join(name)) {
            Ok(found) => (found != expected).then(|| format!("{name} was changed")),
            Err(error) => Some(unreadable(name, error)),
        };
        problems.extend(problem.filter(|problem| !problems.contains(problem)));
    }
    let unlisted = others.iter().filter(|name| list.is_some() && !listed.contains(name.as_str()));
    problems.extend(unlisted.map(|name| format!("{name} was added: it is not in {LIST}")));

    let manifest = json.as_deref().and_then(|json| serde_json::from_slice::<Manifest>(json).ok());
    if problems.is_empty() {
        require_version(&json.unwrap_or_default(), manifest::VERSION)
            .with_context(|| format!("cannot read {}", manifest::FILE))?;
        problems.extend(manifest.is_none().then(|| format!("{} is damaged", manifest::FILE)));
        let needed = manifest.iter().flat_map(|it| &it.bursts).map(|it| it.file.as_str()).chain([manifest::FILE]);
        problems.extend(needed.filter(|name| !listed.contains(name)).map(|name| format!("{name} is not in {LIST}")));
    }
    let sources = manifest.iter().flat_map(|it| &it.sources);
    let verdict = Verdict {
        signer: signer.map(|key| key.fingerprint()),
        gateway: manifest.as_ref().map(|it| it.gateway.clone()),
        by: manifest.as_ref().map(|it| it.by.clone()),
        made: manifest.as_ref().map(|it| it.made),
        sources: sources.map(|it| MergedFrom { gateway: it.gateway.clone(), signer: it.signer.clone() }).collect(),
        files: listed.len(),
        problems,
    };
    Ok((verdict, manifest))
}
