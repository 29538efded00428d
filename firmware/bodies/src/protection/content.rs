//! Encrypted elements and URIs in one document (TS 24.379 6.6.2).

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode_str;

use super::cipher::{self, Encrypter, IV_BYTES, from_base64};
use super::sensitive::Sensitive;
use super::tree::{self, Node, Tag, local};
use super::{Derivation, Fault, XmlKey, nested, signatures};
use crate::error::excerpt;
use crate::mcdata::McdataInfo;
use crate::xml::ENCRYPTED_URI_DOMAIN;
use crate::{Body, McpttInfo, Part, Parts};

const XENC: &str = "http://www.w3.org/2001/04/xmlenc#";
const AES_128_GCM: &str = "http://www.w3.org/2009/xmlenc11#aes128-gcm";

pub(super) fn encrypt(
    part: &mut Part,
    encrypter: &mut Encrypter,
    key_name: &str,
    hides_paths: bool,
) -> Result<(), Fault> {
    let sensitive = Sensitive::of(&part.media_type, hides_paths);
    if !(sensitive.elements.is_empty() && sensitive.attributes.is_empty()) {
        let mut root = tree::parse(&part.content).map_err(Fault::Malformed)?;
        encrypt_in(&mut root, &sensitive, encrypter, key_name);
        part.content = root.to_document();
    }
    Ok(())
}

/// 6.6.2.3.3 and 6.6.2.3.4.
fn encrypt_in(tag: &mut Tag, sensitive: &Sensitive, encrypter: &mut Encrypter, key_name: &str) {
    for (name, value) in tag.attributes.iter_mut().filter(|(_, value)| !value.is_empty()) {
        if sensitive.attributes.iter().any(|&listed| listed == (local(&tag.name), local(name))) {
            let sealed = encrypter.encrypt(value);
            let [iv, data] = [&sealed[..IV_BYTES], &sealed[IV_BYTES..]].map(|bytes| STANDARD.encode(bytes));
            *value = format!("sip:{data};iv={iv};key-id={key_name};alg=128-aes-gcm@{ENCRYPTED_URI_DOMAIN}");
        }
    }
    if sensitive.elements.contains(&local(&tag.name)) && !tag.children.is_empty() {
        let mut plain = String::new();
        tag.write_content(&mut plain);
        let value = STANDARD.encode(encrypter.encrypt(&plain));
        tag.children = vec![Node::Markup(format!(
            "<EncryptedData xmlns=\"{XENC}\" Type=\"{XENC}Content\"><EncryptionMethod Algorithm=\"{AES_128_GCM}\"/>\
             <KeyInfo xmlns=\"{}\"><KeyName>{key_name}</KeyName></KeyInfo>\
             <CipherData><CipherValue>{value}</CipherValue></CipherData></EncryptedData>",
            signatures::DSIG
        ))];
        if sensitive.are_typed {
            tag.attributes.retain(|(name, _)| name != "type");
            tag.attributes.push(("type".into(), "Encrypted".into()));
        }
    }
    for child in &mut tag.children {
        if let Node::Tag(child) = child {
            encrypt_in(child, sensitive, encrypter, key_name);
        }
    }
}

/// Opens the parts of one message, and notes what it meets.
pub(super) struct Decrypter<'a> {
    key: &'a XmlKey,
    pub(super) derivation: Option<Derivation>,
    pub(super) has_opened_uri: bool,
    pub(super) exposed: Vec<&'static str>,
    /// It is in the body that a URI holds.
    is_nested: bool,
    changes: usize,
}

impl<'a> Decrypter<'a> {
    pub(super) fn new(key: &'a XmlKey) -> Self {
        Self { key, derivation: None, has_opened_uri: false, exposed: Vec::new(), is_nested: false, changes: 0 }
    }

    /// 6.6.1.4. Also returns how the parts were signed.
    pub(super) fn open(&mut self, mut parts: Parts) -> Result<(Parts, Option<Derivation>), Fault> {
        let signed = signatures::verify_and_remove(&mut parts, self.key).map_err(Fault::Integrity)?;
        for part in parts.parts.iter_mut().filter(|part| part.is_xml()) {
            let (mut root, before) = (tree::parse(&part.content).map_err(Fault::Malformed)?, self.changes);
            let is_info =
                [McpttInfo::CONTENT_TYPE, McdataInfo::CONTENT_TYPE].contains(&&*part.media_type) && !self.is_nested;
            self.decrypt_in(&mut root, if is_info { Sensitive::of(&part.media_type, false).elements } else { &[] })?;
            if self.changes > before {
                part.content = root.to_document();
            }
        }
        Ok((parts, signed))
    }

    /// 6.6.2.4. It takes whatever is encrypted, since makers differ in what they encrypt.
    fn decrypt_in(&mut self, tag: &mut Tag, watched: &[&'static str]) -> Result<(), Fault> {
        for (_, value) in &mut tag.attributes {
            self.decrypt_uri(value).map_err(Fault::Decryption)?;
            if local(&tag.name) == "entry" && !self.is_nested {
                self.open_nested(value)?;
            }
        }
        let mut was_encrypted = false;
        for child in &mut tag.children {
            match child {
                Node::Tag(data) if data.is("EncryptedData") => {
                    *child = Node::Markup(self.decrypt_element(data).map_err(Fault::Decryption)?);
                    was_encrypted = true;
                }
                Node::Tag(child) => self.decrypt_in(child, watched)?,
                _ => {}
            }
        }
        let has_plain_text = std::iter::once(&*tag).chain(tag.tags()).any(|it| !it.text().trim().is_empty());
        let exposed = watched.iter().find(|name| has_plain_text && tag.is(name) && !self.exposed.contains(name));
        self.exposed.extend(exposed);
        match tag.attributes.iter_mut().find(|(name, value)| local(name) == "type" && value == "Encrypted") {
            Some((_, value)) if was_encrypted => *value = "Normal".into(),
            Some(_) => return Err(Fault::Decryption(format!("<{}> has no <EncryptedData>", excerpt(&tag.name)))),
            None => {}
        }
        Ok(())
    }

    fn open_nested(&mut self, uri: &mut String) -> Result<(), Fault> {
        self.is_nested = true;
        let opened = nested::with_opened_body(uri, |parts| self.open(parts).map(|(parts, _)| parts))?;
        self.is_nested = false;
        if let Some(opened) = opened {
            (*uri, self.changes) = (opened, self.changes + 1);
        }
        Ok(())
    }

    fn decrypt_element(&mut self, data: &Tag) -> Result<String, String> {
        self.key.check_name(data.at(&["KeyInfo", "KeyName"]).map(Tag::text).as_deref())?;
        let algorithm = data.at(&["EncryptionMethod"]).and_then(|method| method.attribute("Algorithm"));
        if let Some(other) = algorithm.filter(|&algorithm| algorithm != AES_128_GCM) {
            return Err(format!("its algorithm is \"{}\", not AES-128-GCM", excerpt(other)));
        }
        let value = data.at(&["CipherData", "CipherValue"]).and_then(|value| from_base64(&value.text()));
        self.decrypt(&value.ok_or("it has no <CipherValue> in base64")?)
    }

    /// Whatever follows the domain, such as the headers of a REFER's target, follows the plain URI.
    fn decrypt_uri(&mut self, value: &mut String) -> Result<(), String> {
        let Some((user, host)) = value.trim().split_once('@') else { return Ok(()) };
        let (domain, rest) = host.split_at(host.find([';', '?']).unwrap_or(host.len()));
        if !domain.eq_ignore_ascii_case(ENCRYPTED_URI_DOMAIN) {
            return Ok(());
        }
        let user = percent_decode_str(user).decode_utf8_lossy();
        let mut fields = user.split_once(':').map_or(&*user, |(_, fields)| fields).split(';');
        let data = fields.next().and_then(from_base64);
        let field = |name: &str| fields.clone().find_map(|field| field.strip_prefix(name));
        self.key.check_name(field("key-id="))?;
        let iv = field("iv=").and_then(from_base64).filter(|iv| iv.len() == IV_BYTES);
        let (iv, data) = iv.zip(data).ok_or("an encrypted URI lacks its text or its IV of 12 bytes, in base64")?;
        *value = self.decrypt(&[iv, data].concat())? + rest;
        self.has_opened_uri = true;
        Ok(())
    }

    fn decrypt(&mut self, sealed: &[u8]) -> Result<String, String> {
        let opened = self.key.both().into_iter().find_map(|(how, keys)| Some((how, cipher::decrypt(keys, sealed)?)));
        let (derivation, plain) = opened.ok_or("it was changed on the way, or is under another key")?;
        (self.derivation, self.changes) = (Some(derivation), self.changes + 1);
        Ok(plain)
    }
}
