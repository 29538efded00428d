//! MBTiles 1.3, which is an SQLite database.

use std::{os::unix::ffi::OsStrExt, path::Path};

use anyhow::{Context, Result};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, OpenFlags, OptionalExtension};
use serde_json::Value;

use super::Tiles;

pub(super) const MAGIC: &[u8] = b"SQLite format 3\0";
const DEEPEST_ZOOM: u8 = 30;

/// As one that never changes, so that it needs no lock and no folder that can be written.
fn open(path: &Path) -> Result<Connection> {
    let name = format!("file:{}?immutable=1", percent_encode(path.as_os_str().as_bytes(), NON_ALPHANUMERIC));
    Ok(Connection::open_with_flags(name, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)?)
}

pub(super) fn describe(path: &Path) -> Result<Tiles> {
    let file = open(path)?;
    let sample = file.query_row("SELECT tile_data FROM tiles LIMIT 1", [], |row| row.get::<_, Vec<u8>>(0));
    let sample = sample.optional()?.context("it has no tiles")?;
    // Many files lack some of their metadata.
    let text = |name: &str| -> Option<String> {
        file.query_row("SELECT CAST(value AS TEXT) FROM metadata WHERE name = ?", [name], |row| row.get(0)).ok()
    };
    let zoom = |end: &str| match text(&format!("{end}zoom")).and_then(|zoom| zoom.trim().parse().ok()) {
        Some(zoom) => Ok(zoom),
        None => file.query_row(&format!("SELECT {end}(zoom_level) FROM tiles"), [], |row| row.get(0)),
    };
    let degrees = |text: &str| text.trim().parse().ok().filter(|degrees: &f64| degrees.is_finite());
    let about = text("json").and_then(|json| serde_json::from_str::<Value>(&json).ok()).unwrap_or_default();
    let layers = about["vector_layers"].as_array().into_iter().flatten();
    Ok(Tiles {
        kind: "mbtiles",
        url: "/api/map/tiles/{z}/{x}/{y}",
        format: format_of(&sample),
        min_zoom: zoom("min")?,
        max_zoom: zoom("max")?,
        bounds: text("bounds").and_then(|all| all.split(',').map(degrees).collect::<Option<Vec<_>>>()?.try_into().ok()),
        attribution: text("attribution"),
        layers: layers.filter_map(|layer| Some(layer["id"].as_str()?.to_owned())).collect(),
    })
}

/// By its first bytes, since a file may mix kinds of pictures.
pub(super) fn format_of(tile: &[u8]) -> &'static str {
    let signatures: [(usize, &[u8], _); 4] =
        [(0, b"\x89PNG", "png"), (0, b"\xff\xd8", "jpeg"), (8, b"WEBP", "webp"), (4, b"ftypavif", "avif")];
    let found = signatures.into_iter().find(|(at, bytes, _)| tile.get(*at..).is_some_and(|it| it.starts_with(bytes)));
    found.map_or("mvt", |(.., format)| format)
}

/// `y` counts from the north, and the file's rows from the south.
pub(super) fn tile(path: &Path, zoom: u8, x: u32, y: u32) -> Result<Option<Vec<u8>>> {
    let Some(row) = (zoom <= DEEPEST_ZOOM).then(|| ((1_u32 << zoom) - 1).checked_sub(y)).flatten() else {
        return Ok(None);
    };
    let query = "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?";
    Ok(open(path)?.query_row(query, (zoom, x, row), |row| row.get(0)).optional()?)
}
