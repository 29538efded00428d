mod documents;
mod management;
mod multipart;
mod mutation;
mod mutual_aid;
mod private_calls;
mod recorded;
mod samples;
mod schemas;
mod sdp;
mod xml;

use std::path::{Path, PathBuf};

/// A path in the reference material beside the repository. Says so and returns `None` when it is not there.
fn shared(path: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared").join(path);
    if !path.exists() {
        eprintln!("skipped: {} is absent", path.display());
    }
    path.exists().then_some(path)
}

fn some(text: &str) -> Option<String> {
    Some(text.to_owned())
}
