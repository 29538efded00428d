//! A first site file.

use std::{fs, net::IpAddr, path::Path};

use anyhow::{Context, Result, ensure};
use toml_edit::Value;

use super::{Invalid, create_atomically, password};
use crate::Site;

pub fn create(path: &Path, domain: &str, address: IpAddr, state_dir: &str) -> Result<Site> {
    ensure!(!path.exists(), "{} exists, and is left as it is; name another file with -c", path.display());
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-.[]:".contains(c);
    ensure!(domain.chars().all(is_plain), "\"{domain}\" is not a domain name; write it like county.example");
    let quoted = |text: &str| Value::from(text).to_string();
    let mut text = include_str!("starter.toml").replace("{host}", domain).replace("{domain}", &quoted(domain));
    while text.contains("{password}") {
        text = text.replacen("{password}", &quoted(&password::generate()?), 1);
    }
    let text = text.replace("{address}", &quoted(&address.to_string())).replace("{state_dir}", &quoted(state_dir));
    let site = Site::parse(path, text.as_bytes()).map_err(Invalid)?;
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder).with_context(|| format!("cannot create the folder {}", folder.display()))?;
    }
    create_atomically(path, text.as_bytes())?;
    Ok(site)
}
