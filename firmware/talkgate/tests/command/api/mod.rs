//! The console's API, as a program and a browser use it.

mod actions;
mod client;
mod files;
mod recordings;
mod signing_in;
mod stream;

use std::{collections::BTreeSet, fs, path::Path};

use crate::support::repository;

/// Each method and path in the table of routes, with the right that it takes.
fn documented_routes() -> Vec<[String; 3]> {
    let page = fs::read_to_string(repository("docs/reference/api.md")).unwrap();
    let row = |line: &str| {
        let (route, rest) = line.strip_prefix("| `")?.split_once("` |")?;
        let (method, path) = route.split_once(" /api/")?;
        Some([method.into(), format!("/api/{}", path.split('?').next()?), rest.split('|').next()?.trim().into()])
    };
    page.lines().filter_map(row).collect()
}

fn sources(path: &Path) -> String {
    match path.read_dir() {
        Ok(entries) => entries.map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(path).unwrap(),
    }
}

#[test]
fn the_reference_lists_every_route() {
    let code = sources(&repository("firmware/web/src/console"));
    let paths = code.split(".route(").skip(1).filter_map(|rest| rest.trim_start().strip_prefix('"')?.split('"').next());
    let served: BTreeSet<_> = paths.filter(|path| path.len() > "/api/".len() && !path.contains('*')).collect();
    let documented = documented_routes();
    assert_eq!(served, documented.iter().map(|[_, path, _]| path.as_str()).collect());
}
