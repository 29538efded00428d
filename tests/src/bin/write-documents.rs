//! Writes the documents of many varied sites into a folder, for `make check-documents` to validate.

use std::{error::Error, fs, path::PathBuf};

use bodies::management::xcap::{Conflict, ConflictKind};
use mcptt::config::Area;
use mcptt::documents::Catalogue;
use talkgate_tests::sim::varied_site::{VariedSite, every_document};

const SITES: u64 = 40;
const SHAPES: [&str; 3] = ["circle -33.9,151.2 300", "polygon 0,-1 0,1 1,1", "polygon 0,0 0,1 1,1 circle 5,5 50"];

fn main() -> Result<(), Box<dyn Error>> {
    let folder = PathBuf::from(std::env::args_os().nth(1).ok_or("usage: write-documents FOLDER")?);
    for seed in 0..SITES {
        let mut site = site::Site::parse("site.toml".as_ref(), VariedSite::new(seed).text().as_bytes())?;
        for (group, shape) in site.core.groups.iter().zip(SHAPES.iter().cycle().skip(seed as usize)) {
            site.core.areas.push(Area::new(&group.id, shape.parse()?, Some(group.id.clone())));
        }
        for (name, body) in every_document(&Catalogue::new(&site.core).ok_or("the site has no [web]")?) {
            fs::write(folder.join(format!("{seed}-{name}")), body)?;
        }
    }
    let kinds = [
        ConflictKind::NotUtf8,
        ConflictKind::NotWellFormed,
        ConflictKind::SchemaValidation,
        ConflictKind::Constraint,
        ConflictKind::GroupId(None),
        ConflictKind::GroupId(Some("sip:attack-2@fire.example".into())),
    ];
    for (number, kind) in kinds.into_iter().enumerate() {
        fs::write(folder.join(format!("0-error-{number}.xml")), Conflict::new(kind, "<a> & \"b\"").to_bytes())?;
    }
    Ok(())
}
