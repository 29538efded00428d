//! PMTiles, version 3. The browser finds the tiles itself, by asking for ranges of the file.

use std::{
    fs::File,
    os::unix::fs::{FileExt, MetadataExt},
};

use anyhow::{Context, Result, bail, ensure};
use axum::{
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};

use super::Tiles;
use crate::console::Failure;

pub(super) const MAGIC: &[u8] = b"PMTiles";
const LONGEST_RANGE: u64 = 8 << 20;

pub(super) fn describe(file: &File) -> Result<Tiles> {
    let mut header = [0; 127];
    file.read_exact_at(&mut header, 0).ok().context("it is cut short")?;
    ensure!(header[7] == 3, "it is version {} of PMTiles, and only 3 is read", header[7]);
    let number = |at: usize| u64::from_le_bytes(std::array::from_fn(|byte| header[at + byte]));
    // The root directory, the metadata, the leaf directories and the tiles each have an offset and a length.
    let end = [8, 24, 40, 56].map(|at| number(at).saturating_add(number(at + 8))).into_iter().max();
    ensure!(end <= Some(file.metadata()?.size()), "it is cut short");
    ensure!(
        header[97..=98].iter().all(|&compression| compression <= 2),
        "browsers can unpack only gzip, which it does not use"
    );
    let format = match header[99] {
        1 => "mvt",
        2 => "png",
        3 => "jpeg",
        4 => "webp",
        5 => "avif",
        other => bail!("its tiles are of the unknown type {other}"),
    };
    let degrees = |at: usize| f64::from(i32::from_le_bytes(std::array::from_fn(|byte| header[at + byte]))) / 1e7;
    Ok(Tiles {
        kind: "pmtiles",
        url: "/api/map/tiles.pmtiles",
        format,
        min_zoom: header[100],
        max_zoom: header[101],
        bounds: Some([102, 106, 110, 114].map(degrees)),
        ..Tiles::default()
    })
}

pub(super) fn serve(file: &File, range: &str) -> Result<Response> {
    let about = file.metadata()?;
    let size = about.size();
    let Some((first, last)) = first_and_last(range, size).filter(|(first, last)| last - first < LONGEST_RANGE) else {
        let text = "ask for one range of the file, of at most 8 MiB";
        let failure = Failure::new(StatusCode::RANGE_NOT_SATISFIABLE, "bad-request", text);
        return Ok(([(header::CONTENT_RANGE, format!("bytes */{size}"))], failure).into_response());
    };
    let mut bytes = vec![0; usize::try_from(last - first + 1)?];
    file.read_exact_at(&mut bytes, first)?;
    let fields = [
        (header::CONTENT_RANGE, format!("bytes {first}-{last}/{size}")),
        // By this the reader finds that the file has been replaced.
        (header::ETAG, format!("\"{size:x}-{:x}-{:x}\"", about.mtime(), about.mtime_nsec())),
    ];
    Ok((StatusCode::PARTIAL_CONTENT, fields, bytes).into_response())
}

/// RFC 9110 14.1.2.
fn first_and_last(range: &str, size: u64) -> Option<(u64, u64)> {
    let end = size.checked_sub(1)?;
    let (first, last) = match range.strip_prefix("bytes=")?.split_once('-')? {
        ("", length) => (size.saturating_sub(length.parse().ok()?), end),
        (first, "") => (first.parse().ok()?, end),
        (first, last) => (first.parse().ok()?, end.min(last.parse().ok()?)),
    };
    (first <= last).then_some((first, last))
}
