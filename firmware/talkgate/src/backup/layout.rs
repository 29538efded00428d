//! Where the files of a backup go on this box, whose paths need not be those of the last one.

use std::{
    collections::{BTreeMap, HashSet},
    path::{Component, Path, PathBuf},
};

use anyhow::Result;
use site::{named::Paths, source::read_bytes};

use super::Manifest;

/// Beside the site file, for the files that were elsewhere.
const GATHERED: &str = "files";

pub(super) struct Layout {
    /// The site file, with the paths of this box.
    pub(super) text: Vec<u8>,
    pub(super) state_dir: PathBuf,
    /// Where each named file goes, by its path in the archive.
    pub(super) named: Vec<(String, PathBuf)>,
    pub(super) notes: Vec<String>,
}

impl Layout {
    pub(super) fn of(manifest: &Manifest, text: Vec<u8>, site_file: &Path, state_dir: Option<&str>) -> Result<Self> {
        let (mut paths, folder) = (Paths::read(site_file, &text)?, site_file.parent().unwrap_or(Path::new("")));
        let (whole, mut notes) = (std::path::absolute(site_file)?, Vec::new());
        let is_same_place = whole == Path::new(&manifest.site_file);
        // A box that has been set up knows best where it keeps things.
        let present = read_bytes(site_file).ok().and_then(|bytes| Paths::read(site_file, &bytes).ok());
        for (key, chosen) in [("state_dir", state_dir), ("control_socket", None)] {
            let old = paths.of_gateway(key).map(String::from);
            let new = match (chosen, &present) {
                (Some(chosen), _) => Some(chosen),
                (None, Some(present)) => present.of_gateway(key),
                (None, None) => old.as_deref().filter(|old| is_same_place || is_inside(Path::new(old))),
            };
            let usual = (key == "state_dir").then_some("state");
            if new.or(usual) != old.as_deref().or(usual) {
                let [old, shown] = [old.as_deref(), new].map(|it| it.or(usual).unwrap_or("the default"));
                notes.push(format!("{key} was {old}, and is now {shown}"));
                paths.set_in_gateway(key, new);
            }
        }
        let state_dir = folder.join(paths.of_gateway("state_dir").unwrap_or("state"));

        let (mut named, mut new_names) = (Vec::new(), BTreeMap::new());
        let mut taken: HashSet<PathBuf> = manifest.named.keys().map(|name| plain(Path::new(name))).collect();
        for (name, source) in &manifest.named {
            let path = Path::new(name);
            let inside = plain(path.strip_prefix(whole.parent().unwrap_or(&whole)).unwrap_or(path));
            if is_inside(&inside) && inside.file_name().is_some() && Some(inside.as_os_str()) != site_file.file_name() {
                named.push((source.clone(), folder.join(inside)));
                continue;
            }
            let base = path.file_name().unwrap_or_default().display();
            let mut candidates =
                (1..).map(|n| format!("{GATHERED}/{}{base}", if n > 1 { format!("{n}-") } else { String::new() }));
            let new = candidates.find(|new| taken.insert(new.into())).unwrap_or_default();
            notes.push(format!("{name} is now {}", folder.join(&new).display()));
            named.push((source.clone(), folder.join(&new)));
            new_names.insert(name.as_str(), new);
        }
        paths.rename(|name| new_names.get(name).map(String::as_str));
        let text = if notes.is_empty() { text } else { paths.text().into_bytes() };
        Ok(Self { text, state_dir, named, notes })
    }
}

fn is_inside(path: &Path) -> bool {
    path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
}

fn plain(path: &Path) -> PathBuf {
    path.components().filter(|part| *part != Component::CurDir).collect()
}
