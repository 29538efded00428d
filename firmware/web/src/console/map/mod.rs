//! The tiles of the console's map, from a file that the service supplies. It is opened for each request, so a new file
//! needs no reload.

mod mbtiles;
mod pmtiles;

use std::{
    fs::File,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use axum::{
    Router,
    extract::{self, State},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};
use mcptt::config::Right;
use serde::Serialize;
use serde_json::json;

use super::{Console, Failure, SignedIn, json};

const GZIP: [u8; 2] = [0x1f, 0x8b];

#[derive(Debug, Default, Serialize)]
struct Tiles {
    kind: &'static str,
    url: &'static str,
    format: &'static str,
    min_zoom: u8,
    max_zoom: u8,
    /// West, south, east and north.
    bounds: Option<[f64; 4]>,
    attribution: Option<String>,
    layers: Vec<String>,
}

pub(super) fn routes() -> Router<Console> {
    Router::new()
        .route("/api/map", get(about))
        .route("/api/map/tiles.pmtiles", get(range))
        .route("/api/map/tiles/{z}/{x}/{y}", get(tile))
}

/// What a map file holds, in words, or why it cannot be used.
pub fn describe_map(path: &Path) -> Result<String> {
    let Tiles { format, min_zoom, max_zoom, .. } = describe(path)?;
    Ok(format!("{} has {format} tiles from zoom {min_zoom} to {max_zoom}", path.display()))
}

fn describe(path: &Path) -> Result<Tiles> {
    let describe = || match open(path)? {
        (file, start) if start.starts_with(pmtiles::MAGIC) => pmtiles::describe(&file),
        (_, start) if start.starts_with(mbtiles::MAGIC) => mbtiles::describe(path),
        _ => bail!("it is neither a PMTiles nor an MBTiles file"),
    };
    describe().with_context(|| format!("cannot use the map {}", path.display()))
}

/// With its first bytes.
fn open(path: &Path) -> Result<(File, [u8; 16])> {
    // Opening a pipe would never end.
    ensure!(path.metadata()?.is_file(), "it is not a file");
    let (file, mut start) = (File::open(path)?, [0; 16]);
    file.read_at(&mut start, 0)?;
    Ok((file, start))
}

async fn about(State(console): State<Console>, caller: SignedIn) -> Result<Response, Failure> {
    caller.require(Right::ConsoleWatch, "map").await?;
    let path = console.shared.site().web.map.clone();
    Ok(json(&match console.slowly(move || path.as_deref().map(describe).transpose()).await {
        Ok(tiles) => json!({ "tiles": tiles, "problem": null }),
        Err(error) => json!({ "tiles": null, "problem": format!("{error:#}") }),
    }))
}

/// Runs `read` on the map, if it starts with `magic`. So no other file is ever served, whatever the setting names.
async fn with_map(
    console: &Console,
    caller: &SignedIn,
    magic: &'static [u8],
    read: impl FnOnce(PathBuf, File) -> Result<Response> + Send + 'static,
) -> Result<Response, Failure> {
    caller.require(Right::ConsoleWatch, "map").await?;
    let path = console.shared.site().web.map.clone();
    let read = move || {
        let opened =
            path.and_then(|path| Some((open(&path).ok().filter(|(_, start)| start.starts_with(magic))?, path)));
        let ((file, _), path) = opened.ok_or_else(|| Failure::not_found("there is no such map; see /api/map"))?;
        Ok(read(path, file).context("cannot read the map")?)
    };
    console.slowly(read).await
}

async fn range(State(console): State<Console>, caller: SignedIn, headers: HeaderMap) -> Result<Response, Failure> {
    let range = headers.get(header::RANGE).and_then(|value| value.to_str().ok()).unwrap_or_default().to_owned();
    with_map(&console, &caller, pmtiles::MAGIC, move |_, file| pmtiles::serve(&file, &range)).await
}

async fn tile(
    State(console): State<Console>,
    caller: SignedIn,
    extract::Path(place): extract::Path<(String, String, String)>,
) -> Result<Response, Failure> {
    let (Ok(zoom), Ok(x), Ok(y)) = (place.0.parse(), place.1.parse(), place.2.parse()) else {
        return Err(Failure::bad_request("z, x and y must be whole numbers"));
    };
    let read = move |path: PathBuf, _| {
        let Some(bytes) = mbtiles::tile(&path, zoom, x, y)? else { return Ok(StatusCode::NO_CONTENT.into_response()) };
        let encoding = bytes.starts_with(&GZIP).then_some([(header::CONTENT_ENCODING, "gzip")]);
        let kind = match mbtiles::format_of(&bytes) {
            "mvt" => "application/vnd.mapbox-vector-tile".to_owned(),
            image => format!("image/{image}"),
        };
        let fields = [(header::CONTENT_TYPE, &*kind), (header::CACHE_CONTROL, "private, max-age=600")];
        Ok((fields, encoding, bytes).into_response())
    };
    with_map(&console, &caller, mbtiles::MAGIC, read).await
}
