//! A reader can follow every link of the manual, and can find every page.

use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use crate::{files, in_repository};

#[derive(Default)]
struct Page {
    /// As written, without those to other sites.
    links: Vec<String>,
    anchors: Vec<String>,
}

impl Page {
    fn read(path: &Path) -> Self {
        let text = fs::read_to_string(path).unwrap();
        let (mut page, mut heading) = (Self::default(), String::new());
        for event in Parser::new_ext(&text, Options::ENABLE_TABLES) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) if !dest_url.contains("://") => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => heading.clear(),
                Event::Text(words) | Event::Code(words) => heading.push_str(&words),
                Event::End(TagEnd::Heading(_)) => page.anchors.push(anchor_of(&heading)),
                _ => {}
            }
        }
        page
    }
}

/// GitHub's rule.
fn anchor_of(heading: &str) -> String {
    heading.to_lowercase().replace(' ', "-").chars().filter(|&c| c.is_alphanumeric() || "-_".contains(c)).collect()
}

/// The file that a link on the page `from` leads to.
fn follow(from: &Path, link: &str) -> Result<PathBuf, String> {
    let (file, anchor) = link.split_once('#').map_or((link, None), |(file, anchor)| (file, Some(anchor)));
    let path = if file.is_empty() { from.to_owned() } else { from.with_file_name(file) };
    let path = path.canonicalize().map_err(|error| format!("{}: {link}: {error}", from.display()))?;
    if anchor.is_some_and(|anchor| !Page::read(&path).anchors.iter().any(|it| it == anchor)) {
        return Err(format!("{}: {link}: there is no such heading", from.display()));
    }
    Ok(path)
}

#[test]
fn every_relative_link_leads_to_a_file_and_its_heading() {
    let mut broken = Vec::new();
    for path in files(&["docs", "yocto"], "md").into_iter().chain([in_repository("README.md")]) {
        broken.extend(Page::read(&path).links.iter().filter_map(|link| follow(&path, link).err()));
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_index_links_to_every_other_page() {
    let index = in_repository("docs/README.md").canonicalize().unwrap();
    let listed: Vec<_> = Page::read(&index).links.iter().filter_map(|link| follow(&index, link).ok()).collect();
    let pages = files(&["docs"], "md").into_iter().map(|path| path.canonicalize().unwrap());
    let unlisted: Vec<_> = pages.filter(|page| !listed.contains(page)).collect();
    assert_eq!(unlisted, [index]);
}
