//! The console's pages and scripts, which are not compiled in.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use axum::{
    Extension, Router,
    extract::State,
    http::{HeaderMap, Method, StatusCode, Uri, header},
    response::{IntoResponse, Response},
    routing::any,
};

use super::Console;
use crate::{Client, page, server::refusal};

const INDEX: &str = "index.html";
const LARGEST_FILE: u64 = 16 << 20;

pub const HOW_TO_ADD: &str = "install the talkgate package, which has it; or run `make console` in the source tree, \
    and set `console` in [web] to the folder that it makes";

/// Nothing else is served, so a folder that is named by mistake gives away no site file and no key.
const TYPES: [(&str, &str); 12] = [
    ("html", "text/html; charset=utf-8"),
    ("js", "text/javascript; charset=utf-8"),
    ("mjs", "text/javascript; charset=utf-8"),
    ("css", "text/css; charset=utf-8"),
    ("txt", "text/plain; charset=utf-8"),
    ("webmanifest", "application/manifest+json"),
    ("svg", "image/svg+xml"),
    ("png", "image/png"),
    ("webp", "image/webp"),
    ("ico", "image/x-icon"),
    ("woff2", "font/woff2"),
    ("wav", "audio/wav"),
];

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; \
    media-src 'self' blob:; font-src 'self'; worker-src 'self'; manifest-src 'self'; base-uri 'none'; \
    form-action 'none'; frame-ancestors 'none'; connect-src 'self'";

pub(super) fn routes() -> Router<Console> {
    Router::new().route("/", any(serve)).route("/{*path}", any(serve))
}

/// The folder that has the console, or else the places where it is not.
pub fn find_files(web: &site::Web) -> Result<PathBuf, Vec<PathBuf>> {
    let beside_program = || Some(std::env::current_exe().ok()?.parent()?.parent()?.join("share/talkgate/console"));
    let mut places = match &web.console {
        Some(folder) => vec![folder.clone()],
        None => beside_program().into_iter().chain(["/usr/share/talkgate/console".into()]).collect(),
    };
    places.dedup();
    places.iter().find(|folder| folder.join(INDEX).is_file()).cloned().ok_or(places)
}

async fn serve(
    State(console): State<Console>,
    Extension(client): Extension<Client>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
) -> Response {
    let no_page = || refusal(StatusCode::NOT_FOUND, "there is no such page");
    let name = if uri.path() == "/" { INDEX } else { uri.path().strip_prefix('/').unwrap_or_default() };
    let Some(kind) = type_of(name).filter(|_| method == Method::GET || method == Method::HEAD) else {
        return no_page();
    };
    let (site, own_name) = (console.shared.site(), name.to_owned());
    let known = headers.get(header::IF_NONE_MATCH).and_then(|tag| tag.to_str().ok()).unwrap_or_default().to_owned();
    let found = console.slowly(move || find_files(&site.web).map(|folder| read(&folder, &own_name, &known))).await;
    let (tag, bytes) = match found {
        Ok(Some(file)) => file,
        Err(_) if name == INDEX => return how_to_add(),
        Ok(None) | Err(_) => return no_page(),
    };
    // The names in that folder change with what they hold.
    let caching = if name.starts_with("assets/") { "max-age=31536000, immutable" } else { "no-cache" };
    // Some browsers do not take 'self' to include a WebSocket. A policy cannot name an IPv6 address.
    let socket = Some(&client.origin).filter(|it| !it.contains('[')).map(|it| it.replacen("https:", " wss:", 1));
    let fields = [
        ("content-type", kind),
        ("etag", &tag),
        ("cache-control", caching),
        ("content-security-policy", &format!("{POLICY}{}", socket.unwrap_or_default())),
        ("cross-origin-opener-policy", "same-origin"),
    ];
    match bytes {
        Some(bytes) => (fields, bytes).into_response(),
        None => (StatusCode::NOT_MODIFIED, fields).into_response(),
    }
}

/// `None` unless it is a plain path that stays within its folder. Escapes are not decoded, and so are refused.
fn type_of(name: &str) -> Option<&'static str> {
    let is_plain = |part: &str| {
        !part.is_empty()
            && !part.starts_with('.')
            && part.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_.@".contains(&c))
    };
    let (_, extension) = name.rsplit_once('.').filter(|_| name.split('/').all(is_plain))?;
    TYPES.iter().find(|(known, _)| *known == extension).map(|&(_, kind)| kind)
}

/// Its ETag, and what it holds unless that tag is `known`.
fn read(folder: &Path, name: &str, known: &str) -> Option<(String, Option<Vec<u8>>)> {
    let (folder, path) = (folder.canonicalize().ok()?, folder.join(name).canonicalize().ok()?);
    path.metadata().ok().filter(|it| path.starts_with(folder) && it.is_file() && it.size() <= LARGEST_FILE)?;
    let bytes = fs::read(path).ok()?;
    // Not by its date, which an image gives to every file of every release.
    let digest: String = crate::random::digest(&bytes)[..12].iter().map(|byte| format!("{byte:02x}")).collect();
    let tag = format!("\"{digest}\"");
    let is_known = known.contains(&tag);
    Some((tag, (!is_known).then_some(bytes)))
}

fn how_to_add() -> Response {
    let body = format!(
        "<h1>The console is not installed</h1>\n<p>The gateway works without it, and so does its API.</p>\n\
        <p>To add it, {}. <code>talkgate doctor</code> says where the gateway looks.</p>\n",
        page::Text(HOW_TO_ADD)
    );
    page::response(StatusCode::OK, "The console is not installed", &body)
}
