//! Keeps the sign-ins across a restart. The file has no token, only their digests.

use std::{collections::BTreeMap, fs, io, path::Path};

use anyhow::{Context, Result, anyhow, ensure};
use mcptt::tokens::Tie;
use serde::{Deserialize, Serialize};

const FILE: &str = "console-sign-ins.json";
const VERSION: u32 = 1;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Row {
    pub(super) user: String,
    pub(super) tie: Tie,
    /// The names of those that the user was last seen to have.
    pub(super) rights: Vec<String>,
    /// Seconds since 1970.
    pub(super) used: u64,
}

/// By the digest of the token.
pub(super) type Rows = BTreeMap<String, Row>;

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    sign_ins: Rows,
}

/// There are none if there is no file.
pub(super) fn read(state_dir: &Path) -> Result<Rows> {
    let path = state_dir.join(FILE);
    let decode = |bytes: Vec<u8>| {
        let damaged = |_| anyhow!("it is damaged");
        let Versioned { version } = serde_json::from_slice(&bytes).map_err(damaged)?;
        ensure!(version <= VERSION, "it is version {version}, of a later release");
        Ok(serde_json::from_slice::<Stored>(&bytes).map_err(damaged)?.sign_ins)
    };
    let rows = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Rows::new()),
        bytes => bytes.map_err(Into::into).and_then(decode),
    };
    rows.with_context(|| format!("cannot use {}", path.display()))
}

pub(super) fn write(state_dir: &Path, sign_ins: Rows) -> Result<()> {
    let bytes = serde_json::to_vec(&Stored { version: VERSION, sign_ins })?;
    let written = secrets::write_file(state_dir, FILE, 0o600, &bytes);
    // On a full disk it is better that all sign in again than that one which has ended comes back.
    let written = written.inspect_err(|_| drop(fs::remove_file(state_dir.join(FILE))));
    written.with_context(|| format!("cannot write {}", state_dir.join(FILE).display()))
}
