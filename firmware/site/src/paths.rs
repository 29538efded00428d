//! Finds the gateway's state and socket from a site file that has a mistake.
//!
//! A slip in an editor must not keep the operator from a mayday.

use std::path::{Path, PathBuf};

use crate::{Result, gateway, keys, source::Source, with_root_of};

/// The state folder and the control socket. What a file with a mistake gives counts only if `is_there` confirms it.
pub(crate) fn read(path: &Path, is_there: impl Fn(&(PathBuf, PathBuf)) -> bool) -> Result<(PathBuf, PathBuf)> {
    let of = |source: &Source| with_root_of(source, |root| gateway::paths(&root.table(&keys::GATEWAY)?));
    let source = Source::read(path)?;
    of(&source).or_else(|problem| {
        let is_a_path = |line: &&str| {
            let key = line.split('=').next().unwrap_or(line);
            !key.contains('#') && ["state_dir", "control_socket"].iter().any(|name| key.contains(name))
        };
        let lines: Vec<_> = ["[gateway]"].into_iter().chain(source.text.lines().filter(is_a_path)).collect();
        Source::new(path, lines.join("\n").as_bytes()).and_then(|it| of(&it)).ok().filter(is_there).ok_or(problem)
    })
}
